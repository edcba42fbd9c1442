"""A flag that is given twice would lose its first value."""

import asyncio

import pytest

from intertick.cli.app import app
from intertick.errors import InputError
from intertick.service.kafka.topics import find_topic
from tests.service.workers import run_command


@pytest.mark.kafka
async def test_two_inputs_are_refused_before_any_topic_is_made(new_desk):
    async with new_desk(1) as desk:
        serve = ["serve", "-m", desk.model_path, "--brokers", desk.address, "--output", desk.output]
        for inputs in (["other", "--input", desk.input], [f"other,{desk.input}"]):
            done = await asyncio.to_thread(run_command, *serve, "--input", *inputs)
            assert done.returncode == 2
            (line,) = done.stderr.splitlines()
            assert line.startswith("error: --input ")
            assert "A service reads one topic" in line
        assert await find_topic(desk.admin, desk.output) is None


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (
            "serve -m m --brokers 127.0.0.1:1 --brokers=127.0.0.1:2",
            "--brokers is given 2 .* commas",
        ),
        ("serve -m m --output a --output b", "--output is given 2 times"),
        ("serve -m m --models n", "--models is given 2 times"),
        ("serve -m m -c a -c b", "--config is given 2 times"),
        ("feed t.csv --topic a --topic b", "--topic is given 2 times"),
        ("watch --topic a --topic b", "--topic is given 2 times"),
        ("watch --topic a --symbol A --symbol B --once --once", "give --brokers"),
    ],
)
def test_only_a_flag_of_one_value_is_refused(command, cause):
    with pytest.raises(InputError, match=cause):
        app(command.split(), prog_name="intertick")
