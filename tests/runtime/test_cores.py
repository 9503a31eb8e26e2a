from loky.backend import context

from otmodel.problem.options import Options


def test_the_default_threads_keep_to_a_containers_quota(monkeypatch):
    monkeypatch.setattr(context, "_cpu_count_cgroup", lambda _: 1)
    assert Options().threads == 1
