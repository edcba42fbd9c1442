"""A flag that is given twice would lose its first value."""

import asyncio

import pytest

from intertick.cli.app import app
from intertick.errors import InputError, ServiceError
from intertick.service.kafka.topics import find_topic
from tests.service.broker import free_ports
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
    ("command", "said"),
    [
        ("watch --topic a --topic b", "--topic is given 2 times, and only the last counts.\n"),
        ("watch --topic a --symbol A --symbol B --once --once", ""),
    ],
)
def test_another_flag_of_one_value_gets_a_notice(command, said, capsys):
    with pytest.raises(InputError, match="give --brokers"):
        app(command.split(), prog_name="intertick")
    assert capsys.readouterr().err == said


def test_the_last_value_counts_as_in_release_0_1_0(capsys):
    port = free_ports(1)[0]
    command = f"watch --topic a --brokers nonsense --brokers=127.0.0.1:{port}"
    with pytest.raises(ServiceError, match=f"127.0.0.1:{port}: connection refused"):
        app(command.split(), prog_name="intertick")
    assert "List several with commas" in capsys.readouterr().err
