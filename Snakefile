from snakemake.utils import min_version

min_version("9.20")


include: "rules/common.smk"


if not entry.is_module(workflow):

    workdir: SESSION.plan.output

    onstart:
        SESSION.on_start()


report: "workflow/report/workflow.rst"


wildcard_constraints:
    target=re.escape(SESSION.prefix) + "[^/]+",
    night=r"(night\d+/)?",
    point="[^/]+",
    case="[^/]+",


localrules:
    all,
    refuse,


rule all:
    input:
        final_products(),


include: "rules/prepare.smk"
include: "rules/reconstruct.smk"
include: "rules/planets.smk"
include: "rules/rings.smk"
include: "rules/evaluate.smk"
include: "rules/sensitivity.smk"
include: "rules/plots.smk"
include: "rules/report.smk"
