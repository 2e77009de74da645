"""A timed design in the editor."""

import pytest
from support.timed import CHAIN, FIRST_DATE, chain_records, daily_table

import branchstan as bs
from branchstan.families.timed.family import TimedFamily
from branchstan.families.timed.simulation import as_detections
from branchstan.report.numbers import number

DESIGN = (
    CHAIN + "metrics: {overall: 'reach(R, B)'}\neffects: {survival: flow}\ntiming: {step: 1 day}\n"
)


@pytest.fixture
def files(tmp_path):
    frame = as_detections(chain_records(120), FIRST_DATE)
    first = ~frame["tag"].duplicated()
    daily = daily_table(flow=lambda day: day % 7)
    tables = {"data": frame[~first], "tags": frame[first], "daily": daily}
    for role, table in tables.items():
        table.to_csv(tmp_path / f"{role}.csv", index=False)
    return {role: tmp_path / f"{role}.csv" for role in tables}


def test_editing_searches_for_nothing_and_a_fit_names_what_it_lacks(client, files, monkeypatch):
    monkeypatch.delattr(TimedFamily, "likelihood")
    for role in ("data", "tags"):
        client.upload(f"{role}.csv", files[role].read_bytes(), role)
    assert client.ask("evidence", text=DESIGN)["data"]["rows"]
    assert client.ask("code", text=DESIGN, prior="pooled")["for_data"]
    assert "'flow'" in str(
        client.ask("fit", 400, text=DESIGN, method="mle", prior="pooled", seed="")
    )


def test_the_page_fits_it_as_the_library_does(open_editor, design_path, files):
    editor = open_editor(DESIGN)
    editor.tab("Data")
    for role, path in files.items():
        editor.load(path, role)
    editor.tab("Fit")
    editor.page.get_by_text("Options", exact=True).click()
    editor.choose("Method", "MLE only")
    editor.button("Fit the model")
    records = bs.read_data(files["data"], tags=files["tags"])
    fit = bs.Model(design_path, records, daily=files["daily"]).mle()
    assert number(fit.metric("overall")["mle"].item()) in editor.read('li[data-key="overall"]')
    assert "survival:flow" in editor.read("body")
    editor.tab("Data")
    editor.load(files["daily"], "daily")
    editor.tab("Fit")
    assert "estimates are hidden" in editor.read("body")
