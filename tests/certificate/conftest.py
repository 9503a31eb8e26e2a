from tests.commands import shell as shell
