#!/bin/sh
# Applies an overlay in the order that an upgrade needs, and stops at the first step that fails.
# It can be run again at any point.
set -eu
overlay=${1:?usage: apply.sh OVERLAY [NAMESPACE]}
namespace=${2:-emuwatch}
part=app.kubernetes.io/component

kube() { kubectl --namespace "$namespace" "$@"; }
apply() { kube apply --kustomize "$overlay" --selector "$1"; }

roll_out() {
    apply "$part in ($1)"
    workloads=$(kube get deployments,statefulsets --selector "$part in ($1)" --output name)
    for workload in $workloads; do
        kube rollout status "$workload" --timeout 10m
    done
}

# The workloads of 0.1.0 have no component label.
retire_first_release() {
    kube delete "$1" --selector "app.kubernetes.io/name=emuwatch,!$part" \
        --field-selector "metadata.name=$2" --cascade foreground --wait
}

apply "!$part"

# A job cannot be edited. It checks the ward file too, so a bad one reaches no service.
kube delete job emuwatch-migrate --ignore-not-found --cascade foreground --wait
apply "$part=migrate"
if ! kube wait job/emuwatch-migrate --for condition=complete --timeout 10m; then
    kube logs job/emuwatch-migrate --tail 20
    exit 1
fi

roll_out recorder,station
roll_out rpeak,features,predictor
retire_first_release statefulsets emuwatch-ingest
roll_out ingest
retire_first_release deployments emuwatch-alerts
roll_out alerts
