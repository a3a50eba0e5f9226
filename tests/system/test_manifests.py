"""What can be checked of the deployment files without running them."""

import re

import kubernetes_validate
import yaml
from cloudcoil.models.prometheus_operator.v1 import ServiceMonitor

from harness import GATE, RID, ROOT, get, run

KUBERNETES = ROOT / "deploy/kubernetes"


def manifests():
    files = yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())["resources"]
    assert {*files, "kustomization.yaml"} == {path.name for path in KUBERNETES.iterdir()}
    listed = [manifest for file in files for manifest in yaml.safe_load_all((KUBERNETES / file).read_text())]
    return {("Headless" if "clusterIP" in it.get("spec", {}) else "") + it["kind"]: it for it in listed}


def test_the_kubernetes_manifests_fit_their_schemas():
    by_kind = manifests()
    monitor = by_kind.pop("ServiceMonitor")
    # A field that the schema lacks would be dropped.
    assert (
        ServiceMonitor.model_validate(monitor).model_dump(by_alias=True, exclude_none=True)["spec"] == monitor["spec"]
    )
    assert len(by_kind) == 6
    for manifest in by_kind.values():
        kubernetes_validate.validate(manifest, "1.32", strict=True)


def test_the_kubernetes_manifests_fit_the_program():
    by_kind = manifests()
    assert by_kind["ConfigMap"]["data"] == {"f110.vdta": (ROOT / "policies/f110.vdta").read_text()}
    [container] = by_kind["Deployment"]["spec"]["template"]["spec"]["containers"]
    assert "Usage" in run(RID, *container["args"], "--help")
    assert not any("subPath" in mount for mount in container["volumeMounts"])


def test_the_systemd_unit_verifies(tmp_path):
    unit = tmp_path / "rid.service"
    unit.write_text((ROOT / "deploy/systemd/rid.service").read_text().replace("/usr/local/bin/rid", RID))
    assert run("sh", "-c", f"systemd-analyze verify --recursive-errors=no {unit} 2>&1") == ""


def test_promtool_accepts_the_metrics_and_each_alert_fires_when_it_should(serve):
    run("promtool", "check", "metrics", input=get(serve().metrics))
    run("promtool", "check", "config", ROOT / "deploy/prometheus/prometheus.yml")
    assert "SUCCESS" in run("promtool", "test", "rules", ROOT / "tests/system/alerts_test.yml")


def test_the_manual_and_the_alerts_name_the_metrics_that_exist(serve, tmp_path):
    policy = GATE[:-1] + "ensure bounded: u < inf  world { state at = 0  sense x = at } }"
    daemon = serve(policy=policy)
    (tmp_path / "policies-0/set.vdta.next").write_text(f"{policy}# A candidate.")
    run(RID, "admin", "reload", "--server", daemon.address)
    served = set(re.findall(r"# TYPE (rid_\w+)", get(daemon.metrics)))
    assert set(re.findall(r"`(rid_\w+)", (ROOT / "docs/operations.md").read_text())) == served
    alerts = (ROOT / "deploy/prometheus/alerts.yml").read_text()
    assert {name.removesuffix("_bucket") for name in re.findall(r"rid_\w+", alerts)} <= served
