"""Receiver positions from a spreadsheet."""

import pytest

import mcfusion as mc

CENTRES = ((1.8e-6, 0.55e-6, 0), (2e-6, -0.65e-6, 0.1e-6))
HEADER, NEAR, FAR = "name,x_um,y_um,z_um,radius_um\n", "near,1.8,0.55,0,0.2\n", "far,2,-0.65,0.1,0.225\n"
ROWS = NEAR + FAR
CLEAN = HEADER + ROWS
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
NO_POSITIONS = (
    "diffusion: 5e-9\nsymbol_interval: 1.3 ms\ntx_molecules: 8000\nrx_samples: 5\nrx_sample_step: 1e-4\n"
)


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        path = tmp_path / "receivers.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return mc.paper_scenario(rx_positions=path, **keys)

    return read


SAME = {
    "clean": CLEAN,
    "BOM": CLEAN.encode("utf-8-sig"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "Windows-1252": CLEAN.replace("_um", " (µm)").encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";"),
    "semicolons and decimal commas": EUROPEAN,
    "three decimal places": EUROPEAN.replace("1,8", "1,800"),
    "separator hint": "sep=;\n" + EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": "\n".join('"' + row.replace(";", '","') + '"' for row in EUROPEAN.split()),
    "spaces": CLEAN.replace(",", " , "),
    "empty rows": "\n,,,,\n" + HEADER + "\n" + NEAR + " , ,,,\n" + FAR + "\n\n",
    "empty columns": "".join(f",{row},,\n" for row in CLEAN.split()),
    "title": "Layout 2; measured, in part\n\n" + CLEAN,
    "title and all": ("Aufbau 3;;;;\n;;;;\n" + EUROPEAN).replace("\n", "\r\n").encode("utf-8-sig"),
    "comments": "# " + HEADER + NEAR + "# moved in May\n" + FAR,
    "quotes in a comment": HEADER + NEAR + '# moved, "far" most\n' + FAR,
    "a space after a quote": CLEAN.replace("near", '"near" '),
    "header repeated": HEADER + NEAR + HEADER + FAR,
    "units in brackets": "Name,X (\u00b5m),Y [\u03bcm],z / um,Radius in microns\n" + ROWS,
    "capitals": HEADER.upper() + ROWS,
    "row of units": "name,x,y,z,r\n-,um,(µm),[um],um\n" + ROWS,
    "row of units that agrees": HEADER + ",µm,µm,µm,µm\n" + ROWS,
    "row of dashes for units": HEADER + "-,-,-,-,-\n" + ROWS,
    "row with some units": HEADER.replace("z_um", "z") + "-,-,-,um,\n" + ROWS,
    "units in cells": "name,x,y,z,r\nnear,1.8 um,550nm,0,0.2 µm\nfar,2um,−0.65 um,1e-7,225 nm\n",
    "a cell's own unit": CLEAN.replace("0.55", "550 nm"),
    "unlike units": "name,x_nm,y_um,z_mm,r_m\nnear,1800,0.55,0,2e-7\nfar,2000,-0.65,1.0E-04,2.25e-7\n",
    "title in the header's words": "Our x, y, z\n" + CLEAN,
    "copied from Markdown": f"```csv\n{CLEAN}```\n",
    "another order": "z_um,radius_um,y_um,name,x_um\n0,0.2,0.55,near,1.8\n0.1,0.225,-0.65,far,2\n",
    "names under another heading": CLEAN.replace("name", "Node"),
    "names as an id": CLEAN.replace("name", "id"),
    "names as the index": CLEAN.replace("name", ""),
    "index and units": f",name,x,y,z,r\n0,,um,um,um,um\n1,{NEAR}2,{FAR}",
    "index and notes": f",{HEADER[:-1]},notes\n0,{NEAR[:-1]},old\n1,{FAR}",
}


@pytest.mark.parametrize("form", SAME)
def test_a_form_reads_like_the_clean_file(form, read):
    s = read(SAME[form])
    assert (s.rx_positions, s.rx_radius, s.rx_names) == (CENTRES, (0.2e-6, 0.225e-6), ("near", "far"))


@pytest.mark.parametrize("header", ["x,y,z\n", ""])
def test_name_radius_and_header_are_optional(header, read):
    s = read(header + "1.8e-6,0.55e-6,0\n2e-6,-0.65e-6,1e-7\n", rx_radius="0.1 um")
    assert (s.rx_positions, s.rx_radius, s.rx_names) == (CENTRES, 0.1e-6, None)


@pytest.mark.parametrize("names", [("Zoë", "远"), ("007", "1e3"), ("=A1", "a, b")])
def test_names_stay_as_written(names, read):
    assert read(CLEAN.replace("near", f'"{names[0]}"').replace("far", f'"{names[1]}"')).rx_names == names


def test_an_accent_is_the_same_however_it_is_stored(read):
    assert read(CLEAN.replace("near", "Zoe\u0308")).rx_names == ("Zo\u00eb", "far")


REFUSED = {
    "a name alone": (HEADER + "near,-,-,-,-\n" + FAR, "line 2, x_um = '-'"),
    "empty": ("", "no header names x, y, z"),
    "no z": ("x_um,y_um\n2,0.6\n", "no header names"),
    "101 titles": ("Title\n" * 101 + CLEAN, "with up to 100 lines above it"),
    "header alone": (HEADER, "no rows below its header"),
    "workbook": (b"PK\x03\x04\x00\x00", "from a spreadsheet, as CSV"),
    "empty cell": (CLEAN.replace("0.55", ""), "line 2, y_um = '': not a finite number"),
    "NaN": (CLEAN.replace("-0.65", "NaN"), "line 3, y_um = 'NaN': not a finite number"),
    "error cell": (CLEAN.replace("1.8", "#DIV/0!"), "line 2, x_um = '#DIV/0!'"),
    "row of errors": (CLEAN + "#N/A,#N/A,#N/A,#N/A,#N/A\n", "line 4, x_um = '#N/A'"),
    "open quote": (f'{HEADER[:-1]},notes\n{NEAR[:-1]},"old\n{FAR}', "a quote that is never closed"),
    "short row": (HEADER + "near,1.8,0.55\n", "line 2, z_um = ''"),
    "unquoted decimal commas": (CLEAN.replace(".", ","), "line 2 = .* Quote decimal commas"),
    "unit of time": (CLEAN.replace("y_um", "y_ms"), "'y_ms': 'ms' is no unit for a length"),
    "two units": (HEADER + ",nm,um,um,um\n" + ROWS, "'x_um': has the unit 'nm' below it"),
    "column twice": (CLEAN.replace("radius_um", "X (nm)"), "repeats another column"),
    "diameter": (CLEAN.replace("radius", "diameter"), "'diameter_um': is not x, y, z"),
    "total": (CLEAN + "Total,3.8,-0.1,0.1,0.425\n", "line 4, name = 'Total'.* Remove or rename the row"),
    "transmitter": (HEADER + "TX,0,0,0,0.1\n" + ROWS, "line 2, name = 'TX': does not seem to be a receiver"),
    "fusion centre": (CLEAN + "FC,3,0,0,0.2\n", "line 4, name = 'FC': does not seem to be a receiver"),
    "fusion centre by type": ("x_um,y_um,z_um,type\n2,1,0,RX\n3,0,0,FC\n", "line 3, type = 'FC'"),
    "column of units": ("x,y,z,Unit\n0.0002,0,0,cm\n", "'Unit': is not read"),
    "row commented out": (HEADER + NEAR + "# " + FAR, "line 3 = .* may be a comment or data"),
    "numbered with #": (HEADER + "#1" + NEAR[4:] + "#2" + FAR[3:], "line 2 = .* Remove the row or its '#'"),
    "thousands by comma": ("x_nm\ty_nm\tz_nm\n1,800\t550\t0\n", "'1,800': may be a decimal or thousands"),
    "thousands by point": ("x_nm;y_nm;z_nm\n1.800;550;0\n", "'1.800': may be a decimal or thousands"),
    "point among commas": ("x_nm;y_nm;z_nm\n1.800;550,5;0\n", "'1.800': may be a decimal or thousands"),
    "comma among points": ("x_nm;y_nm;z_nm\n1,800;550.5;0\n", "'1,800': may be a decimal or thousands"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_a_doubtful_file_is_refused_with_its_cause(form, read):
    content, cause = REFUSED[form]
    with pytest.raises(mc.ScenarioError, match=f"^rx_positions = .*receivers.csv: .*{cause}"):
        read(content)


def test_a_column_whose_unit_was_left_out_is_refused(read):
    with pytest.raises(mc.ScenarioError, match="rx_positions = .* in metres"):
        read(CLEAN.replace("y_um", "y"))


@pytest.mark.parametrize("name", ["TX1", "source"])
def test_a_row_at_the_transmitter_is_no_receiver(name, read):
    with pytest.raises(mc.ScenarioError, match=f"'{name}': is at tx_position"):
        read(CLEAN + f"{name},0,0,0,0.1\n")


def test_a_radius_is_not_given_twice(read):
    with pytest.raises(mc.ScenarioError, match="rx_radius = '0.1 um': is also a column"):
        read(CLEAN, rx_radius="0.1 um")
    assert read(CLEAN, rx_names=["near", "far"]) == read(CLEAN)  # unless the two agree


@pytest.mark.parametrize("written", ["data/(a) rx.csv", "data\\(a) rx.csv", "../run/data/(a) rx.csv"])
def test_the_file_is_found_from_the_scenario_and_not_the_working_folder(written, tmp_path, monkeypatch):
    for folder, content in ((tmp_path / "run", CLEAN), (tmp_path, HEADER + NEAR)):
        (folder / "data").mkdir(parents=True)
        (folder / "data/(a) rx.csv").write_text(content)
    (tmp_path / "run/s.yaml").write_text(f"{NO_POSITIONS}rx_positions: {written}\n")
    monkeypatch.chdir(tmp_path)
    assert mc.load_scenario("run/s.yaml").rx_positions == CENTRES


@pytest.mark.parametrize("name", ["(old) rx.csv", "2,5 um.csv"])
def test_a_file_name_may_start_like_a_list(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text(CLEAN)
    assert mc.paper_scenario(rx_positions=name).rx_positions == CENTRES


@pytest.mark.parametrize("name", ["absent.csv", "~no-such-user/rx.csv", "a\0b.csv", "."])
def test_a_missing_file_is_refused(name):
    with pytest.raises(mc.ScenarioError, match="^rx_positions = .*no such file"):
        mc.paper_scenario(rx_positions=name)


def test_a_missing_file_is_refused_with_the_folder_that_was_searched(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(mc.ScenarioError, match="'../examples'") as refusal:
        mc.load_scenario("examples/paper.yaml")
    assert f"no such file in {tmp_path / 'examples'}," in str(refusal.value)


def test_a_binary_file_gets_one_message(read, caplog):
    with pytest.raises(mc.ScenarioError, match="not a text file"):
        read(bytes(range(256)))
    assert caplog.text == ""
