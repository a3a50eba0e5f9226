"""Tools that we did not write, against the proto, the daemon and its recordings."""

import json
import math
import queue
import subprocess
import sys
import time

import grpc
import pytest
from google.protobuf import descriptor_pool
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase
from mcap.exceptions import EndOfFile
from mcap.reader import NonSeekingReader, make_reader
from mcap.writer import CompressionType, Writer
from mcap_protobuf.decoder import DecoderFactory

from harness import GATE, RID, ROOT, eventually, get, run
from rid_client import Session

PROTOC = [sys.executable, "-m", "grpc_tools.protoc", "-I", ROOT / "proto", "rid/v1/interchange.proto"]


def test_buf_lint_is_clean():
    assert run("buf", "lint", ROOT / "proto") == ""


def test_the_python_client_carries_the_current_proto(tmp_path):
    run(*PROTOC[:-1], "rid/v1/batch.proto", "--include_imports", f"--descriptor_set_out={tmp_path / 'now'}")
    assert (tmp_path / "now").read_bytes() == (ROOT / "clients/python/src/rid_client/interchange.binpb").read_bytes()


def test_a_generated_client_that_compresses_and_pings_eagerly_completes_a_session(serve, tmp_path, monkeypatch):
    run(*PROTOC, f"--python_out={tmp_path}", f"--grpc_python_out={tmp_path}")
    monkeypatch.syspath_prepend(tmp_path)
    from rid.v1 import interchange_pb2 as pb
    from rid.v1 import interchange_pb2_grpc

    pings = [("grpc.keepalive_time_ms", 100), ("grpc.http2.max_pings_without_data", 0)]
    daemon = serve(policy=(ROOT / "tests/conformance/f110/set.vdta").read_text())
    with grpc.insecure_channel(daemon.address, pings, grpc.Compression.Gzip) as channel:
        requests = queue.Queue()
        answers = interchange_pb2_grpc.InterchangeServiceStub(channel).Tick(iter(requests.get, None))
        requests.put(pb.TickRequest(open=pb.Open(vehicle_id="car", policy_set="f110")))
        assert list(next(answers).opened.groups) == ["normal", "cautious", "stopping"]
        ticks = map(json.loads, (ROOT / "tests/conformance/f110/ticks.jsonl").read_text().splitlines())
        for number, tick in enumerate(ticks):
            time.sleep(6 if number == 1 else 0)  # longer than the daemon's own keepalive
            requests.put(pb.TickRequest(input=pb.Input(tick=number, values=map(float, tick["input"]))))
            assert list(next(answers).flags.suspended) == tick["suspended"]
            groups = [pb.GroupOutput(values=map(float, values)) for values in tick["outputs"]]
            requests.put(pb.TickRequest(outputs=pb.Outputs(tick=number, groups=groups)))
            release = next(answers).release
            assert (release.group, list(release.command)) == (tick["group"], tick["command"])
        requests.put(None)
        assert (list(answers), answers.code()) == ([], grpc.StatusCode.OK)


def test_health_and_reflection_answer(serve):
    with grpc.insecure_channel(serve().address) as channel:
        health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
        assert health.status == health_pb2.HealthCheckResponse.SERVING
        database = ProtoReflectionDescriptorDatabase(channel)
        assert {"rid.v1.InterchangeService", "rid.v1.AdminService"} <= set(database.get_services())
        tick = descriptor_pool.DescriptorPool(database).FindMethodByName("rid.v1.InterchangeService.Tick")
        assert tick.input_type.full_name == "rid.v1.TickRequest"


@pytest.mark.parametrize("killed", [False, True])
def test_the_mcap_package_reads_a_recording(serve, tmp_path, killed):
    daemon = serve("--record", tmp_path / "recordings", policy=GATE)
    with Session("car/1", daemon.address) as session:
        for tick, x in enumerate([0, math.nan, 9]):
            session.pipelined(tick, [x], [[1.5], [0]])
    eventually("the ticks are on disk", lambda: "rid_recording_ticks_total 3" in get(daemon.metrics))
    daemon.kill() if killed else daemon.stop()
    [path] = (tmp_path / "recordings").glob("*.mcap")

    if killed:
        topics = []
        with path.open("rb") as file, pytest.raises(EndOfFile):
            topics += (channel.topic for _, channel, _ in NonSeekingReader(file).iter_messages(log_time_order=False))
        assert topics.count("/ticks") == 3
        serve("--record", tmp_path / "recordings").stop()

    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        assert reader.get_summary().statistics.message_count == 5
        policy, session, *ticks = (message.decoded_message for message in reader.iter_decoded_messages())
    assert (policy.text, session.vehicle_id, list(session.opened.groups)) == (GATE, "car/1", ["go", "halt"])
    assert [tick.release.group for tick in ticks] == ["go", "halt", "halt"]
    assert math.isnan(ticks[1].input.values[0]) and list(ticks[1].flags.suspended) == [True, False]
    assert list(ticks[2].outputs.groups[0].values) == [1.5]


def test_graphviz_draws_the_automata():
    drawing = run("dot", "-Tsvg", input=run(RID, "graph", "--format=dot", ROOT / "policies/f110.vdta"))
    assert "alone (trap)" in drawing


@pytest.mark.parametrize("compression", [CompressionType.ZSTD, CompressionType.LZ4])
def test_replay_reads_what_the_mcap_package_has_compressed(tmp_path, compression):
    [original] = (ROOT / "tests/fixtures/v1").glob("*.mcap")
    with original.open("rb") as source, (tmp_path / "small.mcap").open("wb") as sink:
        reader, writer, channels = make_reader(source), Writer(sink, 4096, compression), {}
        writer.start()
        for schema, channel, message in reader.iter_messages(log_time_order=False):
            if channel.id not in channels:
                kind = writer.register_schema(schema.name, schema.encoding, schema.data)
                channels[channel.id] = writer.register_channel(channel.topic, channel.message_encoding, kind)
            writer.add_message(channels[channel.id], message.log_time, message.data, message.publish_time)
        writer.finish()
    assert run(RID, "replay", tmp_path / "small.mcap") == run(RID, "replay", original)

    with (tmp_path / "small.mcap").open("r+b") as file:
        chunk = make_reader(file).get_summary().chunk_indexes[0]
        file.seek(chunk.chunk_start_offset + 25)  # its size when decompressed
        file.write((1 << 40).to_bytes(8, "little"))
    assert "larger than the limit" in subprocess.run([RID, "replay", file.name], capture_output=True, text=True).stderr
