import os
import re
import shutil
import subprocess
from pathlib import PurePosixPath

import kubernetes_validate
import pytest
import yaml

from emuwatch.alarms import stage
from emuwatch.alarms.ward_formats import VERSION
from emuwatch.config.settings import split_address
from emuwatch.config.ward_file import load_ward
from emuwatch_services.runtime.agents import checkpoints
from tests.deploy import programs

WORKLOADS = ("Deployment", "StatefulSet", "Job")
COMPONENT = "app.kubernetes.io/component"


def render(folder):
    if shutil.which("kubectl") is None:
        pytest.skip("kubectl renders the manifests, and it is not installed")
    command = ["kubectl", "kustomize", programs.ROOT / "deploy" / "k8s" / folder]
    return list(yaml.safe_load_all(subprocess.check_output(command)))


@pytest.fixture(scope="module")
def manifests():
    return render("example")


def of_kind(manifests, *kinds):
    return {item["metadata"]["name"]: item for item in manifests if item["kind"] in kinds}


class Pod:
    def __init__(self, workload, manifests):
        self.workload = workload
        self.labels = workload["spec"]["template"]["metadata"]["labels"]
        self.spec = workload["spec"]["template"]["spec"]
        (self.container,) = self.spec["containers"]
        self.role = programs.accept_command(self.container["args"])
        maps = of_kind(manifests, "ConfigMap")
        self.variables = {}
        for source in self.container["envFrom"]:
            if "configMapRef" in source:
                self.variables |= maps[source["configMapRef"]["name"]]["data"]
        for entry in self.container.get("env", []):
            self.variables[entry["name"]] = entry.get("value", "from a secret")
        self.settings = programs.accept_environment(self.variables)

    def volume_at(self, path):
        (name,) = [
            mount["name"]
            for mount in self.container["volumeMounts"]
            if PurePosixPath(path).is_relative_to(mount["mountPath"])
        ]
        claims = [c["metadata"] for c in self.workload["spec"].get("volumeClaimTemplates", [])]
        volumes = [*self.spec["volumes"], *({**claim, "claim": True} for claim in claims)]
        return next(volume for volume in volumes if volume["name"] == name)

    def matches(self, selector):
        return selector.get("matchLabels", {}).items() <= self.labels.items() and all(
            self.labels.get(rule["key"]) in rule["values"]
            for rule in selector.get("matchExpressions", [])
        )


@pytest.fixture(scope="module")
def pods(manifests):
    found = [Pod(workload, manifests) for workload in of_kind(manifests, *WORKLOADS).values()]
    return {pod.role: pod for pod in found}


def test_every_manifest_is_valid_and_has_no_unknown_field(manifests):
    version = kubernetes_validate.utils.latest_version()
    for manifest in manifests:
        kubernetes_validate.validate(manifest, version, strict=True)
    misspelt = {**of_kind(manifests, "Service")["emuwatch-station"], "spek": {}}
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(misspelt, version, strict=True)


def test_the_base_renders_on_its_own():
    assert len(of_kind(render("base"), *WORKLOADS)) == len(programs.SERVICES) + 1


def test_every_service_runs_with_a_command_and_settings_that_the_program_accepts(pods):
    assert set(pods) == programs.SERVICES | {"migrate"}
    for role, pod in pods.items():
        assert "command" not in pod.container
        assert pod.settings.kafka
        assert bool(pod.settings.database_url) == (role in programs.NEED_THE_DATABASE)
        assert "secret" in pod.volume_at(pod.settings.kafka_ca)


def test_the_mounted_ward_configuration_loads_and_alerts_has_its_secrets(manifests, pods, tmp_path):
    alerts = pods["alerts"]
    name = alerts.volume_at(alerts.settings.config)["configMap"]["name"]
    text = of_kind(manifests, "ConfigMap")[name]["data"][alerts.settings.config_path.name]
    (tmp_path / "ward.toml").write_text(text)
    assert load_ward(tmp_path / "ward.toml").routes
    named = set(re.findall(r'env = "(\w+)"', text))
    assert named
    assert named <= alerts.variables.keys()
    link_secret = load_ward(tmp_path / "ward.toml").escalation.link.secret.env
    assert named & pods["station"].variables.keys() == {link_secret}


def test_probes_ask_the_port_that_the_service_listens_on(pods):
    for role in programs.SERVICES:
        container = pods[role].container
        ports = {port["name"]: port["containerPort"] for port in container["ports"]}
        asked = {
            kind: (container[kind]["httpGet"]["path"], ports[container[kind]["httpGet"]["port"]])
            for kind in ("startupProbe", "livenessProbe", "readinessProbe")
        }
        _, port = split_address(pods[role].settings.health)
        assert asked == {
            "startupProbe": ("/healthz", port),
            "livenessProbe": ("/healthz", port),
            "readinessProbe": ("/readyz", port),
        }
        if role == "station":
            assert ports["http"] == split_address(pods[role].settings.station)[1]


def test_pods_are_unprivileged_and_can_write_where_they_must(pods):
    for pod in pods.values():
        assert f"USER {pod.spec['securityContext']['runAsUser']}:" in programs.DOCKERFILE
        assert pod.container["securityContext"]["readOnlyRootFilesystem"]
        assert "emptyDir" in pod.volume_at(programs.image_environment()["HOME"])
        assert set(pod.container["resources"]["requests"]) == {"cpu", "memory"}
    for role in ("ingest", "station"):
        assert pods[role].volume_at(pods[role].settings.spool)["claim"]


def test_no_secret_is_written_out(manifests, pods):
    assert of_kind(manifests, "Secret") == {}
    for pod in pods.values():
        assert all("valueFrom" in entry for entry in pod.container.get("env", []))
        assert pod.settings.kafka_password is None


def test_each_service_has_one_disruption_budget(manifests, pods):
    budgets = of_kind(manifests, "PodDisruptionBudget").values()
    for role in programs.SERVICES:
        assert sum(pods[role].matches(budget["spec"]["selector"]) for budget in budgets) == 1


def test_the_network_lets_each_pod_reach_what_it_needs_and_no_more(manifests, pods):
    policies = [policy["spec"] for policy in of_kind(manifests, "NetworkPolicy").values()]
    own = {"ingest": {51244}, "alerts": {443}} | {r: {5432} for r in programs.NEED_THE_DATABASE}
    for role, pod in pods.items():
        rules = [r for p in policies if pod.matches(p["podSelector"]) for r in p.get("egress", [])]
        ports = {port["port"] for rule in rules for port in rule["ports"]}
        assert ports == {53, 9092, 9093} | own.get(role, set())
        assert split_address(pod.settings.kafka)[1] in ports


def test_a_new_pager_number_reaches_every_service_and_restarts_none(pods, tmp_path):
    ward = shutil.copytree(programs.ROOT / "deploy/k8s", tmp_path / "k8s") / "example/ward.toml"
    ward.write_text(ward.read_text().replace("4101", "4102"))
    after = render(ward.parent)
    workloads, maps = of_kind(after, *WORKLOADS), of_kind(after, "ConfigMap")
    assert workloads["emuwatch-migrate"] != pods["migrate"].workload
    for role in programs.SERVICES:
        pod = pods[role]
        assert workloads[f"emuwatch-{role}"] == pod.workload
        assert not any("subPath" in mount for mount in pod.container["volumeMounts"])
        followed = maps[pod.volume_at(pod.settings.config)["configMap"]["name"]]
        assert "4102" in followed["data"]["ward.toml"]
        assert followed["metadata"]["labels"][COMPONENT] == "ingest", "it must follow the job"


def test_each_service_has_a_second_worker_and_a_pod_that_is_not_ready_can_be_replaced(pods):
    for role in programs.SERVICES:
        workload = pods[role].workload
        assert workload["spec"]["replicas"] == 2
        if workload["kind"] == "StatefulSet":
            assert workload["spec"]["podManagementPolicy"] == "Parallel"


def test_the_image_is_compiled_into_the_installation_that_it_ships():
    build, shipped = programs.DOCKERFILE.split("FROM ")[1:]
    assert build.rstrip().endswith("RUN /opt/emuwatch/bin/emuwatch compile")
    assert "NUMBA_CACHE_DIR" not in build
    assert "COPY --from=build /opt/emuwatch /opt/emuwatch\n" in shipped


VALUE = "aHVzaC1odXNo"
PAGER_KEYS = ["heartbeat-url", "link-secret", "phones-signing-secret", "wctp-security-code"]
SECRETS = {
    "emuwatch-database": ["url"],
    "emuwatch-kafka-ca": ["ca.crt"],
    "emuwatch-pagers": PAGER_KEYS,
}


def secret(name, keys):
    data = dict.fromkeys(keys, VALUE)
    return {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "data": data}


def run_script(folder, manifests, migrates=True, secrets=SECRETS, fails_at="nothing"):
    """Run apply.sh with a kubectl that takes notes, and leaves templates to the real one.

    Returns its outcome and those notes. With `secrets=None`, reading a secret is forbidden.
    """
    for name, keys in (secrets or {}).items():
        (folder / name).write_text(yaml.safe_dump(secret(name, keys)))
    real = shutil.which("kubectl")
    show = f'{real} annotate --local --filename {folder}/$5 read=yes "$7" "$8"'
    get_secret = "exit 1" if secrets is None else f"[ ! -f {folder}/$5 ] || {show}; exit"
    calls, kubectl, rendered = folder / "calls", folder / "kubectl", folder / "rendered"
    rendered.write_text(yaml.safe_dump_all(manifests))
    ended = "SuccessCriteriaMet Complete" if migrates else "FailureTarget Failed"
    kubectl.write_text(
        f'#!/bin/sh\n[ "$1 $2" != "annotate --local" ] || exec {real} "$@"\n'
        f'if [ "$3 $4" = "get secret" ]; then {get_secret}; fi\n'
        f'echo "$*" >> {calls}\n'
        f'case $* in *"{fails_at}"*) exit 1 ;; esac\n'
        f'[ "$1" != kustomize ] || cat {rendered}\n'
        f'[ "$3 $4" != "apply --filename" ] || cat > {folder}/piped\n'
        f'[ "$3 $4" != "get job" ] || echo {ended}\n'
    )
    kubectl.chmod(0o700)
    script = [programs.ROOT / "deploy/k8s/apply.sh", "overlay"]
    environment = {"PATH": f"{folder}:{os.defpath}"}
    done = subprocess.run(script, env=environment, check=False, capture_output=True, text=True)
    return done, calls.read_text()


def test_the_script_waits_for_the_pods_of_what_it_deletes(manifests, tmp_path):
    _, calls = run_script(tmp_path, manifests)
    deletions = [call.split() for call in calls.splitlines() if " delete " in call]
    assert [words[3] for words in deletions] == ["job", "statefulsets", "deployments"]
    for words in deletions:
        # Without the equals sign, kubectl takes "foreground" for the name of an object.
        assert {"--cascade=foreground", "--wait"} <= set(words)


def test_alerts_stops_whole_before_a_worker_with_another_saved_state_starts(manifests, tmp_path):
    formats = f"ward{VERSION}-stage{stage._STATE_VERSION}-checkpoint{checkpoints._VERSION}"
    _, calls = run_script(tmp_path, manifests)
    *_, stop, start, _ = calls.splitlines()
    assert "delete deployments" in stop
    assert f",emuwatch/saved-state!={formats} " in stop, "see deploy/k8s/base/alerts.yaml"
    assert start.endswith("in (alerts)")


def test_the_script_says_so_if_it_may_have_left_no_alerts_worker(manifests, tmp_path):
    done, _ = run_script(tmp_path, manifests, fails_at="in (alerts)")
    assert done.returncode == 1
    assert "nobody is paged" in done.stderr


def test_the_script_changes_nothing_if_the_overlay_has_no_ward_file_for_ingest(manifests, tmp_path):
    others = [item for item in manifests if item["metadata"]["name"] != "emuwatch-ward-ingest"]
    done, calls = run_script(tmp_path, others)
    assert done.returncode == 1
    assert "needs the emuwatch-ward-ingest generator" in done.stderr
    assert calls == "kustomize overlay\n"


@pytest.mark.parametrize(
    ("secrets", "missing"),
    [
        (SECRETS | {"emuwatch-pagers": PAGER_KEYS[1:]}, ["emuwatch-pagers/heartbeat-url"]),
        (SECRETS | {"emuwatch-database": []}, ["emuwatch-database/url"]),
        (
            {"emuwatch-pagers": PAGER_KEYS},
            ["emuwatch-database", "emuwatch-database/url", "emuwatch-kafka-ca"],
        ),
        (None, []),
    ],
)
def test_the_script_changes_nothing_if_a_pod_would_lack_a_secret(
    manifests, tmp_path, secrets, missing
):
    done, calls = run_script(tmp_path, manifests, secrets=secrets)
    assert (done.returncode, calls) == (1, "kustomize overlay\n")
    first, *named = done.stderr.splitlines()
    assert "nothing was changed" in first
    assert [line.strip() for line in named] == missing
    assert VALUE not in done.stdout + done.stderr


def test_the_script_takes_secrets_that_the_overlay_makes(manifests, tmp_path):
    made = [secret(name, keys) for name, keys in SECRETS.items()]
    done, _ = run_script(tmp_path, [*manifests, *made], secrets={})
    assert (done.returncode, done.stderr) == (0, "")


def test_the_script_does_not_count_on_a_key_that_the_overlay_takes_away(manifests, tmp_path):
    made = secret("emuwatch-pagers", PAGER_KEYS[1:])
    done, calls = run_script(tmp_path, [*manifests, made])
    assert (done.returncode, calls) == (1, "kustomize overlay\n")
    assert done.stderr.splitlines()[1:] == ["  emuwatch-pagers/heartbeat-url"]


def test_the_script_takes_keys_that_were_put_in_the_overlays_empty_secret(manifests, tmp_path):
    done, _ = run_script(tmp_path, [*manifests, secret("emuwatch-pagers", [])])
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("migrates", [True, False])
def test_the_script_rolls_out_every_service_but_only_after_a_new_job(
    manifests, pods, tmp_path, migrates
):
    done, calls = run_script(tmp_path, manifests, migrates)
    before, after = calls.split("get job emuwatch-migrate")
    assert before.index("delete job") < before.index(f"{COMPONENT}=migrate")
    assert " in (" not in before
    assert "apply --filename" not in before
    assert ("apply --filename" in after.partition(" in (")[0]) == migrates
    if migrates:
        ward = of_kind(manifests, "ConfigMap")["emuwatch-ward-ingest"]
        assert list(yaml.safe_load_all((tmp_path / "piped").read_text())) == [ward]
    order = ",".join(re.findall(r"apply .* in \((.*)\)", after))
    assert (done.returncode == 0) == migrates
    assert order == ("recorder,station,rpeak,features,predictor,ingest,alerts" * migrates)
    assert all(pod.workload["metadata"]["labels"][COMPONENT] == role for role, pod in pods.items())
