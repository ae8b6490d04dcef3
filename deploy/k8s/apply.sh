#!/bin/sh
# Applies an overlay in the order that an upgrade needs, and stops at the first step that fails.
# It can be run again at any point.
set -eu
overlay=${1:?usage: apply.sh OVERLAY [NAMESPACE]}
namespace=${2:-emuwatch}
part=app.kubernetes.io/component
saved_state=emuwatch/saved-state

kube() { kubectl --namespace "$namespace" "$@"; }
apply() { kube apply --kustomize "$overlay" --selector "$1"; }

roll_out() {
    apply "$part in ($1)"
    workloads=$(kube get deployments,statefulsets --selector "$part in ($1)" --output name)
    for workload in $workloads; do
        kube rollout status "$workload" --timeout 10m
    done
}

# `kubectl wait` takes one condition, and a job may end in either of two.
migrated() {
    for _ in $(seq 300); do
        case $(kube get job emuwatch-migrate --output 'jsonpath={.status.conditions[*].type}') in
        *Complete*) return 0 ;;
        *Failed*) return 1 ;;
        esac
        sleep 2
    done
    echo "apply.sh: the migration has not finished after 10 minutes" >&2
    return 1
}

# Stops every pod of a workload, if it fits the selector.
retire() {
    kube delete "$1" --selector "app.kubernetes.io/name=emuwatch,$3" \
        --field-selector "metadata.name=$2" --cascade=foreground --wait
}

# Prints "needs SECRET" or "needs SECRET/KEY" for all that a pod cannot start without, and
# "has ..." for the secrets that the overlay makes itself.
# shellcheck disable=SC2016
secrets_template='
{{define "keys"}}{{if not .optional}}{{$name := or .secretName .name}}
    needs {{$name}}
    {{range .items}}needs {{$name}}/{{.key}}
    {{end}}{{with .key}}needs {{$name}}/{{.}}{{end}}
{{end}}{{end}}
{{define "containers"}}{{range .}}
    {{range .env}}{{with .valueFrom.secretKeyRef}}{{template "keys" .}}{{end}}{{end}}
    {{range .envFrom}}{{with .secretRef}}{{template "keys" .}}{{end}}{{end}}
{{end}}{{end}}
{{with .spec.template.spec}}
    {{template "containers" .containers}}
    {{with .initContainers}}{{template "containers" .}}{{end}}
    {{range .volumes}}
        {{with .secret}}{{template "keys" .}}{{end}}
        {{range .projected.sources}}{{with .secret}}{{template "keys" .}}{{end}}{{end}}
    {{end}}
{{end}}
{{if eq .kind "Secret"}}{{$name := .metadata.name}}
    has {{$name}}
    {{range $key, $_ := .data}}has {{$name}}/{{$key}}
    {{end}}{{range $key, $_ := .stringData}}has {{$name}}/{{$key}}
    {{end}}
{{end}}'

# What kubectl prints is never shown: if a template fails, that includes the whole object.
missing_secrets() {
    # With --local this annotates nothing. It is how kubectl runs a template over a file.
    found=$(printf '%s\n' "$manifests" |
        kubectl annotate --local --filename - read=yes --output "go-template=$secrets_template") ||
        return
    for name in $(echo "$found" | awk '$1 == "needs" && $2 !~ "/" {print $2}' | sort -u); do
        # Applying the overlay's own secret removes the keys that it no longer lists.
        case $found in *"has $name/"*) continue ;; esac
        found=$found$(kube get secret "$name" --ignore-not-found \
            --output "go-template=$secrets_template") || return
    done
    echo "$found" | awk '$1 == "needs" {needs[$2]} $1 == "has" {has[$2]}
        END {for (each in needs) if (!(each in has)) print "  " each}' | sort
}

# An overlay written for 0.1.0 lacks it, and no new pod could start once the old one had gone.
manifests=$(kubectl kustomize "$overlay")
if ! printf '%s\n' "$manifests" | grep -x '  name: emuwatch-ward-ingest' >/dev/null; then
    echo "apply.sh: nothing was changed. $overlay needs the emuwatch-ward-ingest generator;" \
        "copy it from deploy/k8s/example/kustomization.yaml" >&2
    exit 1
fi

if ! missing=$(missing_secrets); then
    echo "apply.sh: nothing was changed. The secrets in $namespace could not be checked." \
        "That needs the right to get them" >&2
    exit 1
elif [ -n "$missing" ]; then
    echo "apply.sh: nothing was changed. Namespace $namespace lacks these secrets or keys:" >&2
    echo "$missing" >&2
    exit 1
fi

apply "!$part"

# A job cannot be edited. It checks the ward file too, so a bad one reaches no service.
kube delete job emuwatch-migrate --ignore-not-found --cascade=foreground --wait
apply "$part=migrate"
if ! migrated; then
    echo "apply.sh: no service was restarted. The migration's log:" >&2
    kube logs job/emuwatch-migrate --tail 20
    exit 1
fi

# Only now do the running services get the ward file, and no new pod can start without it.
printf '%s\n---\n' "$manifests" |
    awk '$0 != "---" {object = object $0 "\n"; next}
        object ~ /\n  name: emuwatch-ward-ingest\n/ {printf "%s", object} {object = ""}' |
    kube apply --filename -

roll_out recorder,station
roll_out rpeak,features,predictor
retire statefulsets emuwatch-ingest "!$part" # that of 0.1.0 has no such label
roll_out ingest

# A worker that took over a saved state that it cannot read would forget the admissions. So when the
# format changes, the old ones all stop first. Otherwise one at a time does, and one always pages.
format=$(printf '%s\n' "$manifests" | sed -n "s|^    $saved_state: ||p")
trap 'echo "apply.sh: alerts may NOT BE RUNNING, so that nobody is paged. Run this again" >&2' EXIT
trap 'exit 1' HUP INT TERM
retire deployments emuwatch-alerts "$saved_state!=$format"
roll_out alerts
trap - EXIT
