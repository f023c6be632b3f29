"""Wide tables, and the layouts of agencies' exports with figures of our own."""

import pytest

from rlflow.core import InputError, Network, Period

PEAK = Period("07:00", "08:00")
HOURS = [100 + (7 * h) % 24 for h in range(24)]  # 2676 in all, and 101 from 07:00


def joined(cells, separator=","):
    return separator.join(map(str, cells))


def twelve(hour):
    return f"{hour % 12 or 12}:00"


@pytest.mark.parametrize(
    "names",
    [
        [f"h{h}" for h in range(24)],
        [f"Hour_{h + 1:02}" for h in range(24)],
        list(range(24)),
        [f"traffic_volume_counted_after_{h:02}00_to_{h + 1:02}00" for h in range(24)],
        [f"{h:02}:00" for h in range(24)],
        [f"{h + 1:02}:00" for h in range(24)],
        [f"{h:02}00" for h in range(24)],
        [f"{h}-{h + 1}" for h in range(24)],
        [f"{h:02}:00-{h + 1:02}:00" for h in range(24)],
        [f"{h % 12 or 12} {'AP'[h > 11]}M" for h in range(24)],
        [f"{twelve(h)}-{twelve(h + 1)}{'AP'[10 < h < 23]}M" for h in range(24)],
    ],
)
def test_a_column_for_each_hour(totals, names):
    text = f"Site 12 / link_id,Date,{joined(names)},Total / a,2024-05-31,{joined(HOURS)},2676"
    assert (totals(text), totals(text, period=PEAK)) == ({"a": 2676}, {"a": 101})


def test_columns_for_other_things(totals):
    assert totals("link_id,7:00,7:15,7:30 / a,1,20,300") == {"a": 321}
    assert totals("link_id,count,h7,h8 / a,900,1,2") == {"a": 900}
    assert totals("link_id,2024-05-30,2024-05-31 / a,1,20", dates="2024-05-31") == {"a": 20}
    assert totals("time,a,b / 7:00,1,2 / 8:00,30,40") == {"a": 31, "b": 42}
    assert totals("link_id,Lane 1,Lane 2,Lane 1 speed / a,1,20,55") == {"a": 21}
    assert totals("link_id,EB,WB,Total / a,1,20,21") == {"a": 1, "back": 20}
    assert totals("link_id,cars,trucks,bicycles,speed / a,1,20,300,50") == {"a": 21}
    assert totals("link_id,cars,trucks,total / a,1,20,25", vehicle_class="trucks") == {"a": 20}


def test_columns_that_we_do_not_know_are_named_by_a_setting(totals):
    text = "link_id,car,truck,tractor / a,1,20,300"
    with pytest.raises(InputError, match=r"count_columns.count=car\+truck\+tractor"):
        totals(text)
    assert totals(text, columns={"count": "car+truck+tractor"}) == {"a": 321}
    with pytest.raises(InputError, match=r"no column count.*count_columns.count=n_hin"):
        totals(text := "link_id,n_hin,n_her / a,1,20")
    ways = {"across": "direction", "directions": {"hin": "forward", "her": "backward"}}
    assert totals(text, columns={"count": "n_*"}, **ways) == {"a": 1, "back": 20}


def test_a_file_of_one_site(totals, write, tmp_path):
    text = "date_time,volume / 2023-04-18 07:00:00,400 / 2023-04-18 08:00:00,600"
    with pytest.raises(InputError, match=r"given\.link_id=ID"):
        totals(text)
    assert totals(text, given={"link_id": "b"}) == {"b": 1000}
    assert totals(text, given={"lon": 9.005, "lat": 48, "direction": "W"}) == {"back": 1000}


def test_a_folder_of_sites_and_months(totals, write, tmp_path):
    (tmp_path / "all").mkdir()
    for name, day, count in (("a.may", "05-31", 1), ("a.june", "06-01", 20), ("b", "05-31", 300)):
        write(f"date,volume / 2024-{day},{count}", f"all/{name}.csv")
    assert totals(tmp_path / "all", period=Period(days=["fri", "sat"])) == {"a": 21, "b": 600}
    assert totals(tmp_path / "all" / "a.*") == {"a": 21}
    sites = write("station,link_id / a,back", "sites.csv")
    assert totals(tmp_path / "all", sites=str(sites)) == {"back": 21}
    write("date,volume / 2024-05-31,7", "all/b.again.csv")
    with pytest.raises(InputError, match="counted at the same time in"):
        totals(tmp_path / "all")


def test_dft(totals):
    head = (
        "count_point_id,year,latitude,longitude,pedal_cycles,cars_and_taxis,hgvs_2_rigid_axle,"
        "all_hgvs,all_motor_vehicles"
    )
    text = f"{head} / 9,2022,48,9.005,5,700,10,30,800 / 9,2023,48.00001,9.005,5,900,10,40,1000"
    with pytest.raises(InputError, match=r"given\.direction=both"):
        totals(text)
    assert totals(text, given={"direction": "both"}) == {"9 both ways": 1000}
    assert totals(text, given={"direction": "both"}, vehicle_class="all_hgvs") == {
        "9 both ways": 40
    }


def test_new_york(totals):
    head = "RequestID,Boro,Yr,M,D,HH,MM,Vol,SegmentID,WktGeom,Direction"
    rows = (f"1,Queens,2023,4,18,7,{m},{m + 1},77,POINT (1000000 200000),NB" for m in (0, 15))
    ends = {"A": (-73.9432, 40.715), "B": (-73.9432, 40.717)}
    street = Network.from_links({"up": ("A", "B"), "down": ("B", "A")}, coordinates=ends)
    object.__setattr__(street, "crs", "EPSG:4326")
    assert totals(" / ".join([head, *rows]), street) == {"up": 17}


def test_bast(totals, write):
    head = (
        "TKNR;Zst;Datum;Stunde;KFZ_R1;K_KFZ_R1;KFZ_R2;K_KFZ_R2;Lkw_R1;K_Lkw_R1;Lkw_R2;K_Lkw_R2;"
        "PLZ_R1"
    )
    rows = (
        f"7;9140;240101;{h + 1:02};{x:5};-;{'0;a' if h == 3 else '50;-'};3;-;-1;x;1"
        for h, x in enumerate(HOURS)
    )
    text = " / ".join([head, *rows])
    sites = str(write("station,direction,link_id / 9140,r1,a / 9140,r2,back", "sites.csv"))
    assert totals(text, sites=sites, period=PEAK) == {"a": 101, "back": 50}
    assert totals(text, sites=sites, period=Period(days=["mon"])) == {"a": 2676, "back": 1200}
    assert totals(text, sites=sites, vehicle_class="lkw") == {"a": 72}


def test_madrid(totals, write):
    head = "id;fecha;tipo_elem;intensidad;ocupacion;error;periodo_integracion"
    rows = (
        f"1001;2024-01-02 07:{m:02}:00;M30;{x};4;N;5" for m, x in ((0, 401), (15, 803), (30, -1))
    )
    sites = write("tipo_elem;id;longitud;latitud / M30;1001;9,01;48,005", "sites.csv")
    assert totals(" / ".join([head, *rows]), sites=str(sites)) == {"b": 301}


def test_paris(totals):
    head = "Identifiant arc;Date et heure de comptage;Débit horaire;Etat arc;geo_point_2d"
    rows = (f"5462;2025-11-04T0{h}:00:00+01:00;{h}00.0;Ouvert;48.005, 9.01" for h in (7, 8, 9))
    assert totals(" / ".join([head, *rows]), period=PEAK) == {"b": 800}


def test_scats(totals, write):
    head = (
        f"NB_SCATS_SITE,QT_INTERVAL_COUNT,NB_DETECTOR,{joined(f'V{i:02}' for i in range(96))},"
        "CT_RECORDS,QT_VOLUME_24HOUR"
    )
    rows = (
        f"970,2024-05-31 00:00:00,{d},{joined([-1022] + [d] * 95)},96,{95 * d}"
        for d in (1, 2, 3, 4)
    )
    sites = write("site,lane,link_id / 0970,1,a / 0970,2,a / 0970,3,b", "sites.csv")
    assert totals(" / ".join([head, *rows]), sites=str(sites), period=PEAK) == {"a": 12, "b": 12}


def test_tmas(totals, write):
    head = (
        "record_type|station_id|travel_dir|travel_lane|year_record|month_record|day_record|"
        "day_of_week"
    )
    head += "|" + joined((f"hour_{h:02}" for h in range(24)), "|")
    rows = (
        f"V|000101|{way}|{lane}|23|4|18|3|{joined(HOURS, '|')}"
        for way, lane in ((3, 1), (3, 2), (7, 0))
    )
    sites = write("Station_Id,Latitude,Longitude / 101,48,9.005", "sites.csv")
    assert totals(" / ".join([head, *rows]), sites=str(sites), period=PEAK) == {
        "a": 202,
        "back": 101,
    }


@pytest.mark.parametrize("year", ["23", "2023"])
def test_tmas_of_fixed_width(totals, write, year):
    hours = joined((f"{count:05}" for count in HOURS), "")
    text = " / ".join(f"3061U000101{way}{year}04183{hours}0" for way in ("31", "32", "70"))
    sites = write("Station_Id,Latitude,Longitude / 101,48,9.005", "sites.csv")
    assert totals(text, sites=str(sites), period=Period("07:00", "08:00", ["tue"])) == {
        "a": 202,
        "back": 101,
    }


def test_pems(totals):
    head = (
        "5 Minutes,Lane 1 Flow (Veh/5 Minutes),Lane 2 Flow (Veh/5 Minutes),Flow (Veh/5 "
        "Minutes),# Lane Points,% Observed"
    )
    text = f"{head} / 01/04/2016 7:00,10,21,31,2,100 / 01/04/2016 7:05,11,22,33,2,100"
    assert totals(text, given={"link_id": "a"}, period=Period(days=["mon"])) == {"a": 64}


def test_webtris(totals):
    top = "MIDAS ID, Legacy MIDAS ID, Site Name / 1C13F,30360220,MIDAS site at M1/2340B /  / "
    head = (
        "Local Date, Local Time, Day Type ID, Total Carriageway Flow, Total Flow vehicles less "
        "than 5.2m"
    )
    times = ("06:59:00", "07:14:00", "07:28:00", "07:44:00", "07:59:00", "08:14:00", "08:29:00")
    text = top + " / ".join([head, *(f"01/05/2024,{t},2,{2**i},1" for i, t in enumerate(times))])
    assert totals(text, given={"link_id": "a"}, period=Period("07:00", "08:00", ["wed"])) == {
        "a": 30
    }


def test_toronto(totals):
    head = (
        "_id,count_id,longitude,latitude,centreline_id,time_start,time_end,direction,volume_15min"
    )
    rows = (
        f"{i},5,9.005,48,1146,2023-04-18T07:00:00,2023-04-18T07:15:00,{way},{9 + i}"
        for i, way in enumerate(("EB", "WB"))
    )
    assert totals(" / ".join([head, *rows])) == {"a": 9, "back": 10}


def test_a_file_without_a_header(totals):
    text = "05/31/2024 07:00:00,4001,7,N,b,120,0.04 / 05/31/2024 07:05:00,4001,7,N,b,131,0.05"
    with pytest.raises(InputError, match="has no header"):
        totals(text)
    assert totals(text, header=["begin", "station", "_", "_", "link_id", "count"]) == {"b": 251}
    assert totals("link_id hour count / a 7 1 / a 8 20") == {"a": 21}
