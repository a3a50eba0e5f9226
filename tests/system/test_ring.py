"""What a set sees around the robot."""

import math
import random

import numpy as np
import pytest
from pytest import approx

from bags import CLOUD, SCAN, SONAR, about, cloud, link, scan, sonar

INF, NAN = math.inf, math.nan
AHEAD, LEFT, RIGHT, BEHIND = 36, 54, 18, 0
BAND = {"min_height": 0.05, "max_height": 1.0}


def post_at(degrees, distance=0.5, background=5):
    return lambda angle: distance if abs(angle - degrees) < 4 else background


def near(ring):
    return set(np.flatnonzero(ring < 1))


def test_a_laser_that_is_turned(trace):
    ring = trace.rings(SCAN, [link("laser", turn=about("z", 90)), scan(0.05, post_at(-90))])[0]
    assert near(ring) == {AHEAD - 1, AHEAD} and trace.warnings == ""


def test_a_laser_that_is_upside_down_swaps_left_and_right(trace):
    by_transform = trace.rings(SCAN, [link("laser", turn=about("x", 180)), scan(0.05, post_at(90))])[0]
    by_mount = trace.rings(SCAN | {"mount": [0, 0, 0, math.pi, 0, 0]}, [scan(0.05, post_at(90))])[0]
    assert near(by_transform) == near(by_mount) == {RIGHT - 1, RIGHT}


def test_a_laser_that_is_tilted_does_not_take_the_floor_for_a_wall(trace):
    messages = [link("laser", (0, 0, 0.5), about("y", 30)), scan(0.05, lambda angle: 0.5 if angle > 0 else 1, span=20)]
    ring = trace.rings(SCAN | BAND, messages)[0]
    assert (ring[AHEAD - 1], ring[AHEAD]) == (INF, approx(0.5 * math.cos(math.radians(30)), abs=0.01))


def test_a_chain_may_go_up_one_branch_and_down_another(trace):
    links = [link("/mast", (1, 0, 0), about("z", 90), "body"), link("laser", (0, 0.5, 0), parent="mast")]
    links += [link("base_link", (0.2, 0, 0), parent="body")]
    ring = trace.rings(SCAN, [*links, scan(0.05, 1)])[0]
    assert (ring[AHEAD], ring[BEHIND]) == approx((1.3, 0.7), abs=0.01)


def test_transforms_that_show_a_turned_laser_get_a_warning_without_frame(trace):
    trace.rings(SCAN, [link("laser", turn=about("z", 90)), scan(0.05, 5)], frame=None)
    assert "turned by 90°" in trace.warnings and "`frame: base_link`" in trace.warnings
    trace.rings(SCAN, [link("laser", (0, 0, 0.3)), scan(0.05, 5)], frame=None)
    assert trace.warnings == ""


def test_rays_fill_narrower_sectors_and_no_more_than_their_own_angle(trace):
    ring = trace.rings(SCAN | {"bins": 1080}, [link("laser"), scan(0.05, INF, rays=90, span=180)])[0]
    assert np.array_equal(ring, [NAN] * 270 + [INF] * 540 + [NAN] * 270, equal_nan=True)


def test_the_shadow_of_a_post_is_neither_clear_nor_blind(trace):
    ring = trace.rings(SCAN | {"bins": 360}, [link("laser", (0.3, 0, 0)), scan(0.05, post_at(90, 1))])[0]
    shadow = ring[263:272]
    assert not np.isnan(ring).any() and (shadow > 1).all() and (shadow < 5).all()


@pytest.mark.parametrize("seed", range(10))
def test_no_point_is_nearer_than_its_sector_and_no_sector_much_nearer_than_any_point(trace, seed):
    chance = random.Random(seed)
    x, y, yaw = chance.uniform(-0.4, 0.4), chance.uniform(-0.4, 0.4), chance.uniform(-180, 180)
    bins, start = chance.choice([7, 72, 1080]), chance.choice([-180, -35, 100])
    heard = scan(0.05, lambda _: chance.uniform(1, 9), chance.choice([60, 1081]), chance.choice([-270, 180, 360]))
    wiring = SCAN | {"bins": bins, "from_deg": start}
    ring = trace.rings(wiring, [link("laser", (x, y, 0), about("z", yaw)), heard])[0]
    angles = math.radians(yaw) + heard[2].angle_min + heard[2].angle_increment * np.arange(len(heard[2].ranges))
    points = complex(x, y) + heard[2].ranges * np.exp(1j * angles)
    sectors = ((np.angle(points, deg=True) - start) % 360 * bins / 360).astype(int)
    assert (ring[sectors] <= abs(points) + 0.02).all() and np.nanmin(ring) > abs(points).min() - 0.03


def test_a_transform_that_comes_late_or_never(trace):
    never = trace.rings(SCAN, [link("other"), scan(0.05, 5)])
    assert np.isnan(never).all() and "no transform from 'laser' to 'base_link'" in trace.warnings
    first, second, _ = trace.rings(SCAN, [scan(0.05, 5), link("laser", recorded=0.15)])
    assert np.isnan(first).all() and (second == approx(5))


def turret(times, delay=0.0):
    """It turns by 90 degrees a second."""
    return [link("laser", turn=about("z", 90 * it), time=it, topic="/tf", recorded=it + delay) for it in times]


def test_a_sensor_on_a_joint_is_placed_where_it_was_at_its_stamp(trace):
    ring = trace.rings(SCAN, [*turret([0.8, 1.2, 1.4]), scan(1.41, post_at(0), stamped=1)], times=[1.45])[0]
    assert near(ring) == {LEFT - 1, LEFT}


def test_a_joint_whose_transform_trails_each_scan_blinds_nobody_until_it_stops(trace):
    times = np.arange(1, 20) / 10
    messages = [*turret(times[:10], delay=0.03), *(scan(time, post_at(-90 * time)) for time in times)]
    rings = trace.rings(SCAN | {"timeout": 0}, messages, times=times + 0.01)
    assert all(near(ring) == {AHEAD - 1, AHEAD} for ring in rings[1:11]) and np.isnan(rings[13:]).all()


def two_lasers(**rear):
    sources = {"front": SCAN | {"topic": "front"}, "rear": SCAN | {"topic": "rear", "timeout": 0.1} | rear}
    messages = [link("f"), link("r", turn=about("z", 180)), scan(0.05, 2, span=200, frame="f", topic="/front")]
    return {"sources": sources}, [*messages, scan(0.15, 1, span=200, frame="r", topic="/rear")]


def test_a_silent_source_hides_what_it_covers_and_one_that_never_spoke_hides_all(trace):
    unheard, both, silent = trace.rings(*two_lasers())
    assert np.isnan(unheard).all() and both[[AHEAD, LEFT, BEHIND]] == approx([2, 1, 1])
    assert silent[[AHEAD, LEFT - 1, BEHIND]] == approx([2, NAN, NAN], nan_ok=True)


def test_an_optional_source_hides_only_what_nobody_else_sees(trace):
    unheard, _, silent = trace.rings(*two_lasers(optional=True))
    for ring in (unheard, silent):
        assert ring[[AHEAD, LEFT, BEHIND]] == approx([2, 2, NAN], nan_ok=True)


def test_a_source_that_sends_only_broken_readings_is_silent(trace):
    sources = {"laser": SCAN, "low": SCAN | {"topic": "low"}}
    messages = [
        link("laser"),
        scan(0.05, 5),
        scan(0.05, 5, span=90, topic="/low"),
        scan(0.15, NAN, span=90, topic="/low"),
    ]
    ring = trace.rings({"sources": sources}, messages)[1]
    assert ring[[AHEAD, LEFT]] == approx([NAN, 5], nan_ok=True)


@pytest.mark.parametrize(
    "mask", [{"mask_radius": 0.3}, {"mask": "[[0.1, 0.1], [-0.3, 0.1], [-0.3, -0.1], [0.1, -0.1]]"}]
)
def test_what_the_robots_own_body_hides_is_not_seen(trace, mask):
    ring = trace.rings(SCAN | mask, [link("laser"), scan(0.05, lambda angle: 0.2 if abs(angle) > 170 else 0.4)])[0]
    assert ring[[AHEAD, BEHIND]] == approx([0.4, NAN], nan_ok=True)


def test_a_cone_covers_its_width_at_any_roll(trace):
    ring = trace.rings(SONAR, [link("sonar", (0.1, 0, 0), about("x", 90)), sonar(0.05, 0.5, width=math.radians(40))])[0]
    assert near(ring) == set(range(AHEAD - 4, AHEAD + 4)) and ring[AHEAD] == approx(0.6, abs=0.01)
    assert np.isnan(ring[LEFT])


@pytest.mark.parametrize("form", [{}, {"layout": ">f8"}, {"rows": 2, "padding": 5}], ids=str)
def test_a_cloud_in_an_optical_frame_is_read_by_its_own_fields(trace, form):
    # x is right, y down and z ahead: a box, the floor, a lamp and the floor to the left, no echo in both forms.
    points = [[-0.01, 0, 0.6], [-0.01, 0.3, 0.3], [-0.01, -1.5, 0.2], [-1, 0.3, 1], [NAN] * 3, [0, 0, 0]]
    links = [link("body", (0.1, 0, 0.3)), link("camera", turn=(-0.5, 0.5, -0.5, 0.5), parent="body")]
    ring = trace.rings(CLOUD | BAND, [*links, cloud(0.05, points, **form)])[0]
    assert (ring[AHEAD], ring[44]) == (approx(0.7, abs=0.01), INF) and np.isnan(ring).sum() == 70


def test_a_cloud_with_fewer_columns_than_sectors_has_no_gaps(trace):
    points = [[2 * math.cos(it), 2 * math.sin(it), 0] for it in np.radians(np.arange(-30, 31) + 0.1)]
    ring = trace.rings(CLOUD | {"bins": 1080}, [link("camera"), cloud(0.05, points)])[0]
    assert ring[450:631] == approx(2) and np.isnan(ring).sum() == 1080 - 181


def test_an_empty_cloud_is_clear_only_where_the_wiring_vouches_for_it(trace):
    messages = [link("camera"), cloud(0.05, []), cloud(0.15, [[NAN] * 3])]
    assert np.isnan(trace.rings(CLOUD, messages)).all()
    empty, blinded, _ = trace.rings(CLOUD | {"looks_deg": [-30, 30]}, messages)
    assert list(np.flatnonzero(empty == INF)) == list(range(30, 42)) and np.isnan(blinded).all()


def test_a_cloud_that_is_cut_short_is_silence(trace):
    heard = cloud(0.05, [[1, 0, 0]] * 4)
    heard[2].data = heard[2].data[:-1]
    assert np.isnan(trace.rings(CLOUD, [link("camera"), heard])).all() and "too few" in trace.warnings


@pytest.mark.parametrize("frame", [None, "laser"])
def test_a_driver_that_leaves_range_max_at_zero_shows_no_open_road(trace, frame):
    messages = [scan(0.05, 0.2, most=0)]
    assert np.isnan(trace.rings(SCAN | {"no_echo": "above_max"}, messages, frame=frame)).all()
    assert "range_max" in trace.warnings
    assert trace.rings(SCAN | {"range_max": 8}, messages, frame=frame)[0] == approx(0.2)


def test_a_clouds_point_below_its_range_can_be_too_near(trace):
    messages = [link("camera", (0, 0, 0.3)), cloud(0.05, [[0.25, 0.01, 0], [1, 0.01, -0.3]])]
    assert trace.rings(CLOUD | BAND | {"range_min": 0.3, "below_min_is_near": True}, messages)[0][AHEAD] == -INF


def test_one_good_point_does_not_make_a_covered_camera_work(trace):
    messages = [link("laser"), link("camera"), scan(0, 5), cloud(0.05, [[0.6, 0.01, 0]])]
    messages += [cloud(0.15, [[NAN] * 3] * 999 + [[1, 1, 0]])]
    seeing, covered, _ = trace.rings({"sources": {"laser": SCAN, "camera": CLOUD}}, messages)
    assert seeing[AHEAD] == approx(0.6, abs=0.01) and np.isnan(covered[AHEAD])


def test_a_mask_does_not_hide_a_bumpers_contact(trace):
    ring = {"mask_radius": 0.25, "sources": {"laser": SCAN, "bumper": SONAR | {"optional": True}}}
    assert trace.rings(ring, [link("laser"), link("sonar", (0.2, 0, 0)), scan(0, 5), sonar(0, -INF)])[0][AHEAD] == -INF


def test_a_short_sighted_sensor_vouches_only_for_its_reach_where_the_laser_is_blind(trace):
    messages = [link("laser"), link("sonar"), scan(0, lambda angle: NAN if -20 < angle < 0 else INF), sonar(0, INF)]
    ring = trace.rings({"sources": {"laser": SCAN, "near": SONAR | {"range_max": 0.05}}}, messages)[0]
    assert ring[[AHEAD - 1, AHEAD]] == approx([0.05, INF])


def test_the_wirings_limits_admit_their_own_32_bit_values(trace):
    for reading in (0.12, 1.2):
        ring = trace.rings(SCAN | {"range_min": 0.12, "range_max": 1.2}, [link("laser"), scan(0, reading)])[0]
        assert ring == approx(reading)
