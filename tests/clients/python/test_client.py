"""Attaching, waiting and ending. The values that a client reads are held against Rust's in ../agreement.rs."""

import dataclasses
import os
import shutil
import signal
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import tapes
from conftest import PATIENCE, wait_until

import spinfeed
from spinfeed import Client, Kind, State
from spinfeed._assembler import EventAssembler


@pytest.fixture
def quiet(commands):
    """A replay that never begins, since it waits for more readers than come."""
    return commands.replay(commands.write(tapes.parts(tapes.quotes(1, 5))), readers=9)


def attach(commands, **options):
    return Client(commands.socket, **{"wait": PATIENCE, "stall_after": None} | options)


def test_a_missing_engine_is_named_with_the_remedy(commands):
    with pytest.raises(spinfeed.NoEngineError, match=r"control\.sock: no engine is serving it; start"):
        attach(commands, wait=0.05)
    with pytest.raises(spinfeed.AttachError, match="too long"):
        Client("x" * 200)


def test_a_socket_in_another_users_default_folder_is_not_believed(commands, fixture_tape):
    commands.socket = Path(f"/tmp/spinfeed-{3_000_000_000 + os.getpid()}/control.sock")
    try:
        commands.replay(fixture_tape)
        with pytest.raises(spinfeed.AttachError, match="another user serves it"):
            attach(commands)
    finally:
        shutil.rmtree(commands.socket.parent)


@pytest.mark.parametrize("options", [{"start": "newest"}, {"wait": -1}, {"stall_after": float("nan")}])
def test_a_bad_option_is_refused(commands, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        attach(commands, **options)


def test_a_bad_argument_is_refused(commands, quiet):
    with attach(commands) as feed:
        assert feed.instrument("x") == feed.instrument(np.uint32(0)) == feed.instruments()[0]
        from_another_engine = dataclasses.replace(feed.instrument(0), symbol="Y")
        for unknown in ("Y", 1, -1, 2**32, from_another_engine):
            with pytest.raises(KeyError, match="no instrument"):
                feed.latest_quote(unknown)
        with pytest.raises(ValueError, match="books=True"):
            feed.book("X")
        with pytest.raises(ValueError, match="max_records"):
            feed.read_batch(0)
    with pytest.raises(ValueError, match="closed"):
        feed.poll()


@pytest.mark.parametrize("spin", [False, True])
def test_a_timeout_is_waited_out(commands, quiet, spin):
    with attach(commands, spin=spin) as feed:
        started = time.monotonic()
        assert feed.poll(0.05) is None
        assert feed.read_batch(timeout=0.05).shape == (0,)
        assert time.monotonic() - started >= 0.1


@pytest.mark.parametrize("spin", [False, True])
def test_a_wait_lets_other_threads_run_and_gives_way_to_ctrl_c_or_close(commands, quiet, spin):
    feed = attach(commands, spin=spin)
    interrupter = threading.Timer(0.05, signal.raise_signal, [signal.SIGINT])
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        interrupter.start() or feed.poll(PATIENCE)
    signal.signal(signal.SIGINT, handler)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(feed.poll, PATIENCE)
        wait_until(waiting.running)
        feed.close()
        assert isinstance(waiting.exception(), ValueError)


def test_a_stall_is_said_once_and_a_crash_is_never_a_quiet_end(commands, quiet):
    with attach(commands, stall_after=0.2) as feed:
        quiet.send_signal(signal.SIGSTOP)
        assert isinstance(feed.poll(PATIENCE), spinfeed.Stalled)
        assert feed.poll(0.05) is None
        quiet.kill()
        for read in (feed, feed.batches()):
            with pytest.raises(spinfeed.EngineCrashed):
                list(read)


def test_a_flat_out_replay_of_many_rings_loses_nothing(commands):
    replay = commands.replay(commands.write(tapes.parts(tapes.quotes(1, 20_000))))
    with attach(commands) as feed:
        batches = list(feed.batches(300))
        with pytest.raises(spinfeed.EngineEnded):
            feed.poll()
        quote = feed.latest_quote("X")
    assert max(map(len, batches)) <= 300
    assert spinfeed.select(np.concatenate(batches), Kind.BBO)["update_id"].tolist() == list(range(1, 20_001))
    assert (quote.value.update_id, str(quote.value.ask_price), quote.state) == (20_000, "1.01", State.STALE)
    assert replay.wait(PATIENCE) == 0


def test_an_overrun_ends_its_batch_with_a_warning(commands):
    lost = tapes.record(0, Kind.OVERRUN, struct.pack("<Q", 7))
    commands.replay(commands.write(tapes.parts(tapes.quote(1) + lost + tapes.quote(9))))
    with attach(commands) as feed, pytest.warns(spinfeed.DataLossWarning, match="7 records were lost"):
        kinds = [batch["kind"].tolist() for batch in feed.batches()]
    assert [batch[-1] for batch in kinds if Kind.OVERRUN in batch] == [Kind.OVERRUN]


def test_a_record_that_ctrl_c_swallows_is_an_overrun_and_leaves_no_hole_in_a_snapshot(commands, monkeypatch):
    flags = [tapes.FIRST, 0, tapes.LAST]
    snapshot = b"".join(tapes.depth(at + 1, tapes.SNAPSHOT | flags[at], (100 - at, 1)) for at in range(3))
    commands.replay(commands.write(tapes.parts(snapshot + tapes.quote(4))))
    push = EventAssembler.push

    def interrupted(assembler, record):
        if record[8:10] == bytes([Kind.DEPTH, tapes.SNAPSHOT]):
            raise KeyboardInterrupt
        return push(assembler, record)

    monkeypatch.setattr(EventAssembler, "push", interrupted)
    with attach(commands) as feed:
        with pytest.raises(KeyboardInterrupt):
            list(feed)
        overrun, quote, *_ = feed
    assert (overrun, type(quote)) == (spinfeed.Overrun(1), spinfeed.Bbo)


def test_a_batch_that_ctrl_c_swallows_is_reported(commands, monkeypatch):
    commands.replay(commands.write(tapes.parts(tapes.quotes(1, 5))))
    with attach(commands) as feed:
        with monkeypatch.context() as patch:
            patch.setattr(np, "frombuffer", Mock(side_effect=KeyboardInterrupt))
            with pytest.raises(KeyboardInterrupt):
                feed.read_batch(1, PATIENCE)
        with pytest.warns(spinfeed.DataLossWarning, match="1 records were lost"):
            assert feed.read_batch()["kind"].tolist() == [Kind.OVERRUN]
        assert len(feed.read_batch(1, PATIENCE)) == 1


def test_a_late_reader_of_a_real_engine_gets_a_snapshot_before_any_change(commands):
    commands.start("sim", "binance", "--dir", commands.folder)
    config = commands.folder / "sim-binance.yaml"
    wait_until(lambda: config.exists() and config.stat().st_size)
    commands.start("run", "--config", config)
    with attach(commands, passive=True) as watcher:
        wait_until(
            lambda: watcher.instruments() and (top := watcher.latest_top("btcusdt")) and top.state == State.LIVE
        )
    with Client() as feed:
        depth = (event for event in feed if isinstance(event, spinfeed.Depth) and event.symbol == "BTCUSDT")
        assert [next(depth).snapshot for _ in range(3)] == [True, False, False]
