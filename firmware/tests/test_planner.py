"""The planner alone, on ideal cells."""

import random

import pytest

from bench.balancing import bound_mah, cell_to_cell_mah
from ubms.control.planner import Planner

WEAK_MAH = [2000, 2500, 2500, 2500]


def moves(capacities_mah, held_mah, pack_ma=0, doubt_mah=25):
    planner = Planner()
    room_mah = [capacity - held for capacity, held in zip(capacities_mah, held_mah, strict=True)]
    planner.plan(held_mah, room_mah, doubt_mah, pack_ma, 2000)
    return planner.moves


def run(capacities_mah, held_mah, pack_ma, most_mah=1e9):
    """Until a cell is at an end, with a 2 A, 90 % converter to the pack. Gives the mAh passed and moved."""
    planner, cells, passed_mah, moved_mah = Planner(), len(held_mah), 0, 0
    step_mah = min(capacities_mah) / 1500
    converted_mah = step_mah * 2000 / abs(pack_ma)
    while passed_mah < most_mah:
        room_mah = [capacity - held for capacity, held in zip(capacities_mah, held_mah, strict=True)]
        if min(room_mah if pack_ma > 0 else held_mah) <= 0:
            break
        planner.plan(list(map(round, held_mah)), list(map(round, room_mah)), 25, pack_ma, 2000)
        change_mah = step_mah if pack_ma > 0 else -step_mah
        for cell, wanted_mah in planner.moves[:1]:
            held_mah[cell - 1] += converted_mah if wanted_mah > 0 else -converted_mah
            change_mah += converted_mah / cells * (-1 / 0.9 if wanted_mah > 0 else 0.9)
            moved_mah += converted_mah
        held_mah[:] = [held + change_mah for held in held_mah]
        passed_mah += step_mah
    return passed_mah, moved_mah


@pytest.mark.parametrize(
    ("capacities_mah", "load_a", "published_mah"),
    [
        (WEAK_MAH, 1.25, 2361),
        ([2500, 2500, 2200, 2800], 1.25, 2484),
        ([2500, 2500, 2500, 3000], 1.25, 2612),
        ([9000] + [12_000] * 9, 7, 11_667),
        (list(range(10_200, 12_001, 200)), 7, 10_877),
    ],
)
def test_it_reaches_the_linear_programs_bound(capacities_mah, load_a, published_mah):
    assert bound_mah(capacities_mah, load_a) == pytest.approx(published_mah, abs=1)
    delivered_mah, _ = run(capacities_mah, list(capacities_mah), round(-1000 * load_a))
    assert delivered_mah == pytest.approx(published_mah, rel=0.004)


@pytest.mark.parametrize(
    ("capacities_mah", "published_mah"),
    [(list(range(10_200, 12_001, 200)), 11_060), ([9000] + [12_000] * 9, 11_670)],
)
def test_it_gives_the_thesis_figures_from_cell_to_cell(capacities_mah, published_mah):
    assert cell_to_cell_mah(capacities_mah) >= published_mah - 20


@pytest.mark.parametrize("seed", range(6))
def test_any_pack_reaches_full_together_and_then_empty_together(seed):
    draw = random.Random(seed)
    capacities_mah = [round(2500 * draw.uniform(0.85, 1.15)) for _ in range(draw.randint(3, 6))]
    held_mah = [mah * draw.uniform(0.1, 0.3) for mah in capacities_mah]
    run(capacities_mah, held_mah, 1250)
    assert held_mah == pytest.approx(capacities_mah, abs=12)
    delivered_mah, _ = run(capacities_mah, held_mah, -1250)
    assert delivered_mah > 0.994 * bound_mah(capacities_mah, 1.25)


def test_it_moves_no_more_than_the_weak_cell_lacks():
    assert run(WEAK_MAH, list(WEAK_MAH), -1250)[1] == pytest.approx(500, abs=5)


def test_a_shallow_cycle_moves_nothing():
    held_mah = list(WEAK_MAH)
    assert run(WEAK_MAH, held_mah, -1250, most_mah=1000)[1] == 0
    assert run(WEAK_MAH, held_mah, 1250)[1] == 0


@pytest.mark.parametrize("pack_ma", [-2500, 0, 2500])
@pytest.mark.parametrize("held_mah", [10, 1250, 2490])
def test_a_matched_pack_is_left_alone(held_mah, pack_ma):
    assert moves([2500, 2504, 2497, 2500], [held_mah + error for error in (0, 6, -6, 3)], pack_ma) == []


def test_at_rest_it_moves_only_what_both_ends_need():
    assert moves(WEAK_MAH, [1000, 1250, 1250, 1250]) == []
    assert moves(WEAK_MAH, [600, 1250, 1250, 1250]) == [(1, 150)]  # 650 for the empty end, 150 for the full
    assert moves([2500] * 4, [1250, 1400, 1250, 1250]) == [(2, -150)]


def test_a_difference_within_the_doubt_is_left_alone():
    assert moves([2500] * 4, [1250, 1400, 1250, 1250], doubt_mah=200) == []


def test_the_cell_that_would_end_the_run_comes_first():
    assert moves([2500] * 4, [1000, 1250, 1250, 1700], -1250)[0] == (1, 250)
    assert moves([2500] * 4, [800, 1250, 1250, 1500], 1250)[0] == (4, -250)
