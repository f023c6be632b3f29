"""What a fit with counts says, whichever method makes it."""

import pytest

from tests.commands import refusal, rlflow, table

CHAIN = "a,A,B\nb,B,C\nc,C,D\n"


@pytest.fixture
def files(tmp_path):
    def write(links, **tables):
        heads = {"trips": "trip_id,path,count", "counts": "link_id,count"}
        heads["demand"] = "origin,destination,volume"
        (tmp_path / "link.csv").write_text("link_id,from_node_id,to_node_id\n" + links)
        for name, rows in tables.items():
            (tmp_path / f"{name}.csv").write_text(f"{heads[name]}\n{rows}")
        return [
            f"data.network={tmp_path}",
            *(f"data.{name}={tmp_path / name}.csv" for name in tables),
        ]

    return write


def flows(out):
    return table(out / "flows.csv")["flow"].tolist()


@pytest.mark.parametrize(
    ("tables", "chosen"),
    [
        ({"trips": "1,a b,5\n", "counts": "a,50\n"}, "kriging"),
        ({"demand": "A,C,5\n", "counts": "a,50\n"}, "kriging"),
        ({"counts": "a,50\n"}, "kriging"),
        ({"trips": "1,a b,5\n"}, "ru_irl"),
    ],
)
def test_auto_picks_by_the_files_and_says_so(tables, chosen, files, tmp_path, capsys):
    rlflow(tmp_path / "out", *files(CHAIN, **tables))
    assert f"method=auto chose {chosen}" in capsys.readouterr().err


def test_a_matrix_alone_is_refused_with_advice(files, tmp_path, capsys):
    assert "needs data.counts" in refusal(capsys, tmp_path / "out", *files(CHAIN, demand="A,C,5\n"))


def test_cross_validation_by_hand(files, tmp_path):
    data = files("p,A,B\nq,A,B\n", trips="1,p,10\n2,q,30\n", counts="p,100\nq,600\n")
    metrics = rlflow(tmp_path / "out", "method=scaled", *data)
    assert table(tmp_path / "out/count_fit.csv")["held_out_estimate"].tolist() == [200, 300]
    assert metrics["cv_wape"] == metrics["ipf_cv_wape"] == pytest.approx(100 * 400 / 700)
    assert (metrics["cv_rmse"], metrics["cv_geh_under_5"]) == (pytest.approx(50_000**0.5), 0)


def test_a_fold_with_no_fit_does_not_lose_the_others(files, tmp_path, capsys):
    data = files(CHAIN, trips="1,a,10\n", counts="a,80\nc,30\n")
    assert rlflow(tmp_path / "out", "method=scaled", *data)["cv_wape"] == 100
    assert "no fit without 1 of the counts" in capsys.readouterr().err


@pytest.mark.parametrize("method", ["fusion", "irl_f", "scaled", "inverse_chain"])
def test_counts_that_do_not_balance_are_named(method, files, tmp_path, capsys):
    data = files("a,A,B\nb,B,C\n", trips="1,a b,10\n", counts="a,100\nb,140\n")
    rlflow(tmp_path / "out", f"method={method}", *data)
    assert capsys.readouterr().err.count("node B, with 100 in and 140 out") == 1


@pytest.mark.parametrize("method", ["fusion", "scaled", "ipf"])
def test_a_detector_inside_a_gap_does_not_inflate_the_flows(method, files, tmp_path):
    data = files(CHAIN, trips="1,a c,2\n2,a b c,1\n", counts="b,30\n")
    rlflow(tmp_path / "out", f"method={method}", "data.on_broken=keep", *data)
    assert flows(tmp_path / "out") == pytest.approx([30, 30, 30], abs=0.5)


def test_fusion_says_when_it_takes_a_count_for_noise(files, tmp_path, capsys):
    data = files("a,A,B\nb,A,B\nc,B,C\n", trips="1,a c,100\n", counts="a,200\nb,100\n")
    assert rlflow(tmp_path / "fitted", "method=fusion", *data)["count_noise"] < 0.35
    assert "set count_noise" in capsys.readouterr().err
    rlflow(tmp_path / "out", "method=fusion", "method.count_noise=0", *data)
    assert flows(tmp_path / "out") == pytest.approx([200, 100, 300], rel=0.03)


def test_check_shows_every_tables_fault_and_the_rest_of_the_diagnosis(files, tmp_path, capsys):
    data = files(CHAIN + "x,X,Y\n", trips="1,a c,1\n", counts="a,100\nb,140\n", demand="A,Q,1\n")
    said = refusal(capsys, tmp_path / "out", "check", *data)
    for words in ("trips.csv, row 2", "demand.csv, row 2", "2 parts", "node B, with 100 in"):
        assert words in said
