from tools import fuzz


def test_damaged_files_give_results_or_plain_errors():
    assert [(name, trace) for name, _, trace in fuzz.findings(rounds=5, seed=0)] == []
