import pytest

from otmodel.runtime import kernels

SOURCES = {
    "hot": "\nfrom otmodel.parts.near import (\n    A,\n)\n",
    "parts/near": "\nfrom otmodel.parts import far\nA = far.B\n",
    "parts/far": "B = 1\n",
    "parts/other": "C = 1\n",
}


@pytest.mark.parametrize("edited", SOURCES)
def test_a_kernel_is_compiled_again_after_a_change_to_anything_it_imports(
    edited, tmp_path, monkeypatch
):
    (tmp_path / "otmodel/parts").mkdir(parents=True)
    monkeypatch.setattr(kernels, "_ROOT", tmp_path)
    monkeypatch.setattr(kernels, "_source", kernels._source.__wrapped__)

    def key(sources):
        for name, text in sources.items():
            (tmp_path / f"otmodel/{name}.py").write_text(text)
        return kernels._fingerprint.__wrapped__("otmodel.hot")

    changed = key(SOURCES) != key({**SOURCES, edited: SOURCES[edited] + "D = 2\n"})
    assert changed == (edited != "parts/other")
