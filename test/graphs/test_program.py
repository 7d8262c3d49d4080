"""Programs and their stages: what they compute in every form, and the mistakes that they refuse."""

import itertools

import casadi as ca
import numpy as np
import pytest

from idapbc_ros._graphs import graphs, logic
from idapbc_ros._graphs.batches import Batch
from idapbc_ros._graphs.execution import Executable, lent_table
from idapbc_ros._graphs.program import BuildError, Program
from idapbc_ros._graphs.stage import Constant, Input, Output, Stage, State, routine


class Collatz(Stage):
    """Counts the steps from ``start`` to 1, ten at a time."""

    start = Input()
    steps = Output()
    done = Output()
    _going = State()
    _odd = State()

    def __init__(self, program):
        super().__init__(program, "collatz")
        self.start = self.steps = self.done = self._going = self._odd = 0

    @routine
    def run(self):
        self._going = self.start != 1
        with self.repeat("going", 10):
            self._take_step()
            self._going = self.start != 1
        self.done = logic.not_(self._going)

    @routine
    def _take_step(self):
        self._odd = ca.floor(self.start / 2) * 2 != self.start
        with self.when(self._odd):
            self.start = 3 * self.start + 1
        with self.when(logic.not_(self._odd)):
            self.start /= 2
        self.steps += 1


def collatz(number):
    return 0 if number == 1 else 1 + collatz(3 * number + 1 if number % 2 else number // 2)


class Sample(Stage):
    """Runs whatever a test gives it, as one of its own methods if that has a ``self``."""

    pair = Output()
    row = Input()
    gain = Output()
    unset = Output()
    _secret = State()

    def __init__(self, program=None, name="sample"):
        super().__init__(program or Program(), name)
        self.pair = [1, 2]
        self.gain = Constant(3)
        self.row = self._secret = 0

    def record(self, method):
        with self.program.routine("main"):
            method(self)
        return self

    def result(self, **inputs):
        memory = np.array(self.program.initial)
        for name, value in inputs.items():
            memory[self.program.inputs[name]] = value
        Executable(self.program, {"main": "main"}).bind(memory)["main"]()
        return memory[self.program.slots["sample.pair"]].tolist()


@pytest.fixture(params=["native", "interpreted"])
def _each_form(request, monkeypatch):
    monkeypatch.setenv("IDAPBC_NATIVE", "1" if request.param == "native" else "0")


@pytest.mark.usefixtures("_each_form")
@pytest.mark.parametrize("number", [1, 6, 27])
def test_branches_loops_and_calls_compute_what_python_does(number):
    stage = Collatz(Program())
    stage.run()
    program, memory = stage.program, np.array(stage.program.initial)
    memory[program.inputs["start"]] = number
    Executable(program, {"run": stage.routine_name("run")}).bind(memory)["run"]()
    assert memory[program.slots["collatz.steps"]] == min(collatz(number), 10)


@pytest.mark.usefixtures("_each_form")
def test_a_batch_follows_each_start_down_its_own_branches():
    numbers = np.arange(1.0, 30)
    steps = Batch(Collatz(Program()), "run", ["steps"])(numbers[:, None])
    assert steps[:, 0].tolist() == [collatz(int(number)) for number in numbers]


@pytest.mark.usefixtures("_each_form")
def test_a_read_sees_the_write_before_it_and_one_number_fills_a_variable():
    def method(self):
        self.pair = 5
        self.pair += self.gain * ca.vertcat(0, 1)

    assert Sample().record(method).result() == [5, 8]


@pytest.mark.usefixtures("_each_form")
@pytest.mark.parametrize(
    ("row", "found"), [(1, [3, 4]), (2, [0, 1]), (-1, [0, 1]), (np.nan, [0, 1])]
)
def test_a_row_outside_its_table_is_the_first(row, found):
    stage = Sample()
    stage.program.tabulate("numbers", np.arange(6).reshape(2, 3))
    assert (
        stage.record(lambda self: self.look_up("pair", "numbers", "row")).result(row=row) == found
    )


@pytest.mark.usefixtures("_each_form")
@pytest.mark.parametrize(("row", "found"), [(1, [13, 14]), (2, None), (-1, None), (np.nan, None)])
def test_only_the_counted_rows_of_a_lent_table_are_read_and_written(row, found):
    stage = Sample()
    stage.program.lent_shape = 3, 3
    stage.program.declare("count", 2)

    def method(self):
        names = self.full_name("pair"), self.full_name("row"), "count"
        self.program.transfer(*names, to_table=False)
        self.pair += 10
        self.program.transfer(*names, to_table=True)

    executable = Executable(stage.record(method).program, {"main": "main"})
    memory, expected = executable.new_memory(), np.arange(9.0).reshape(3, 3)
    table = lent_table(stage.program, memory)
    table[:], memory[stage.program.inputs["row"]] = expected, row
    executable.bind(memory)["main"]()
    expected[1, :2] = found or expected[1, :2]
    assert table.tolist() == expected.tolist()


def test_a_routine_is_recorded_once_and_its_cost_is_bounded():
    stage = Collatz(Program())
    stage.run()
    stage.run()
    program = stage.program
    assert list(program.routines) == ["collatz_take_step", "collatz_run"]
    assert program.operations("collatz_run") > 10 * program.operations("collatz_take_step") > 0


def test_a_block_that_can_never_run_is_left_out():
    def method(self):
        with self.when(logic.both(self.row > 0, self.gain < 0)):
            self.pair = 0

    assert Sample().record(method).program.routines["main"] == []


def write_from_outside(stage):
    stage.pair = 0


def read_from_outside(stage):
    return stage._secret


def write_an_item(self):
    self.pair[0] = 7


def carry_into_a_branch(self):
    before = self.pair
    with self.when(self.row):
        self._secret = before[0]


def carry_out_of_a_branch(self):
    with self.when(self.row):
        inside = self.pair
    self._secret = inside[0]


def carry_a_condition(self):
    condition = self.row > 0
    with self.when(condition):
        self.pair = 0
    with self.when(condition):
        self.pair = 1


def misspell(self):
    self.piar = 0


def write_three(self):
    self.pair = ca.SX.ones(3)


def write_a_constant(self):
    self.gain = 4


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (write_from_outside, "'sample.pair' is written from outside its stage"),
        (read_from_outside, "'sample.secret' is private"),
        (write_an_item, "a write to an item of 'sample.pair' would be lost"),
        (
            carry_into_a_branch,
            "'sample.secret' uses a value of 'sample.pair_0' from the other side",
        ),
        (carry_out_of_a_branch, "'sample.secret' uses a value of 'sample.pair_0'"),
        (carry_a_condition, "a condition uses a value of 'sample.row'"),
        (misspell, "Sample declares no variable 'piar'"),
        (write_three, "'sample.pair' has 2 entries, and is given 3"),
        (write_a_constant, "'sample.gain' is a constant"),
        (lambda self: self.unset, "'sample.unset' has been given no first value"),
        (lambda self: self.program.call("later"), "no routine 'later' yet"),
    ],
)
def test_each_mistake_fails_at_build_time_with_its_cause(mistake, message):
    with pytest.raises(BuildError, match=message):
        Sample().record(mistake)


def test_one_stage_cannot_write_anothers_variable():
    other = Collatz(program := Program())

    def method(self):
        other.steps = self.row

    with pytest.raises(BuildError, match=r"'collatz\.steps' is written from outside"):
        Sample(program).record(method)


@pytest.mark.parametrize(("name", "message"), [("sample", "declared twice"), ("b", "two inputs")])
def test_names_cannot_clash(name, message):
    with pytest.raises(BuildError, match=message):
        Sample(Sample().program, name)


@pytest.mark.parametrize(("a", "b"), list(itertools.product([0, 1, -2.5], repeat=2)))
def test_the_logic_is_pythons(a, b):
    given = ca.SX.sym("given", 2)
    x, y = ca.vertsplit(given)
    results = [logic.both(x, y), logic.every(given), logic.either(x, y), logic.some(given)]
    results += [logic.not_(x), logic.choose(x, 7, np.nan * y) == 7]
    found = graphs.numbers(graphs.function([given], [ca.vertcat(*results)]), [a, b])[0]
    expected = [a and b, a and b, a or b, a or b, not a, a]
    assert found.ravel().tolist() == [float(bool(truth)) for truth in expected]


def test_a_limit_never_turns_nan_into_a_bound():
    value = ca.SX.sym("value", 4)
    limited = graphs.function([value], [graphs.limit(value, -1, 2)])
    found = graphs.numbers(limited, [np.nan, -np.inf, 0.5, 3])[0].ravel()
    assert found == pytest.approx([np.nan, -1, 0.5, 2], nan_ok=True)
