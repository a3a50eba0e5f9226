from browser import visit
from harness import RID, ROOT, run

SET = """policyset rover { tick 25ms  input scan: float[8] in [0, 9]  output v: float  fallback v = 0
  group planner { require min(scan[i] for i in 0:8) > 1 } }"""


def test_an_hour_at_40_hz_shows_a_stop_of_one_tick_and_its_cause(tmp_path):
    rows = [f"{{0}},{2 + tick % 400 / 100},1".format(",".join("5555555")) for tick in range(144_000)]
    rows[100_000], rows[120_000] = rows[0].replace("5", "0.25", 1), rows[0].replace("5", "65.535", 1)
    trace = tmp_path / "<img src=x onerror=fail()>.csv"
    trace.write_text("\n".join([",".join(f"scan[{ray}]" for ray in range(8)) + ",planner.v", *rows]))
    (tmp_path / "rover.vdta").write_text(SET)
    run(RID, "replay", tmp_path / "rover.vdta", trace, "--report", tmp_path / "drive.html")

    with visit((tmp_path / "drive.html").as_uri()) as page:
        assert page.inner_text("#title") == f"{trace.name} under rover"
        assert "144000 ticks, 4 mode changes" in page.inner_text("#summary")
        assert page.inner_text("#moment") == "Tick 100000: fallback, since 2500.00 s"
        assert "REJECTED" in page.inner_text("#cause") and "0.25" in page.inner_text("#cause")
        charts = page.inner_text("#charts")
        assert all(words in charts for words in ("released 0", "planner proposed 1", "least 0.25"))
        band = page.evaluate("[...byId('modes').getContext('2d').getImageData(0, 16, 2000, 1).data]")
        assert sum(red > 99 for red in band[::4]) >= 2

        page.click("#next")
        page.click("#next")
        page.click("#closer")
        assert "count 1" in page.inner_text("#charts") and page.locator("#changes button").count() == 3


def test_the_view_from_above_shows_the_wall_the_blind_side_and_both_arcs(tmp_path):
    def row(wall):
        ranges = ["nan"] * 135 + [wall if 500 <= ray < 580 else "inf" for ray in range(135, 1080)]
        return ",".join(map(str, [*ranges, 1, 0]))

    header = ",".join([*(f"ranges[{ray}]" for ray in range(1080)), "planner.v", "planner.w"])
    (tmp_path / "t.csv").write_text("\n".join([header, row(9), row(0.6)]))
    run(RID, "replay", ROOT / "policies/recipes/zones.vdta", tmp_path / "t.csv", "--report", tmp_path / "drive.html")
    colour_at = """([x, y]) => {
      const canvas = byId("above"), scale = Math.min(canvas.width, canvas.height) / 2 / metresInView;
      const place = [canvas.width / 2 - y * scale, canvas.height / 2 - x * scale];
      return [...canvas.getContext("2d").getImageData(...place, 1, 1).data].slice(0, 3);
    }"""
    with visit((tmp_path / "drive.html").as_uri()) as page:
        assert all(words in page.inner_text("#shapes") for words in ("outline", "planner proposed", "released"))
        on_wall, right_behind, left_behind = (0.597, 0.06), (-0.8, -0.3), (-0.8, 0.3)
        assert max(page.evaluate(colour_at, on_wall)) < 100
        assert page.evaluate(colour_at, right_behind)[2] < page.evaluate(colour_at, left_behind)[2] - 20
        page.click("#earlier")
        assert min(page.evaluate(colour_at, on_wall)) > 200
