from gpudepth.backends import cuda
from gpudepth.backends.sources import expanded_source


def test_selftest_says_why_a_back_end_is_absent(run, emulated):
    emulated.gpus = 0
    status, out, _ = run("selftest --rows 300")
    assert status == 0
    assert "cuda    not available: CUDA finds no usable GPU" in out
    assert "Agreed with NumPy: cpu.\nNot tried: cuda (CUDA finds no usable GPU" in out
    assert "Every back end agrees" not in out


def test_selftest_fails_if_a_required_back_end_is_absent(run, emulated):
    emulated.gpus = 0
    status, _, told = run("selftest --require cuda")
    assert status == 1
    assert "the cuda back end is required, but is not available: CUDA finds no usable GPU" in told
    assert run("selftest --require cpu --rows 40 --directions 4")[0] == 0


def test_selftest_fails_on_a_gpu_that_is_wrong(run, emulated, monkeypatch):
    emulated.gpus = 1
    monkeypatch.setattr(cuda, "expanded_source", lambda file: expanded_source(file).replace("1 / (1 + best[q])", "0"))
    status, out, _ = run("selftest --require cuda --rows 40 --directions 4")
    assert status == 1
    assert "cuda:0  Emulated GPU" in out
    assert "FAILED on cuda:0: projection" in out
    assert "FAILED on cuda:0: halfspace" not in out
