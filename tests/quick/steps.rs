//! Tests how `ci/test` runs, reports and resumes its steps.

use crate::support::tool;

#[test]
fn a_run_says_how_far_it_is_and_the_next_goes_on_where_it_was_stopped() {
    let folder = tempfile::tempdir().unwrap();
    let run = |slow_step: &str| {
        let script = format!(
            r#"set -euo pipefail; . {:?}/../ci/steps.sh; mkdir -p records
            fail() {{ echo "$1"; exit 1; }}
            run_step() {{
                echo $1 >>started
                case $1 in
                    lacking) echo 'SKIPPED lacking: no folder' ;;
                    broken) echo 'the cause'; false ;;
                    slow) {slow_step} ;;
                esac
            }}
            run_steps records good lacking broken slow"#,
            env!("CARGO_MANIFEST_DIR")
        );
        tool(folder.path(), "bash", ["-c", &script])
    };

    // The slow step would outlive the test if stopping the run did not end it.
    run("until [[ -e records/good.passed ]]; do sleep 0.1; done; kill $$; sleep 999").exits(130);
    let run = run("true").exits(1).prints("1 of 4 steps have passed before").prints("[ 4/4,");

    run.prints("SKIPPED lacking: no folder")
        .prints("the cause")
        .prints("1 of 4 steps failed: broken");
    let started = std::fs::read_to_string(folder.path().join("started")).unwrap();
    assert_eq!(["good", "slow"].map(|name| started.matches(name).count()), [1, 2]);
}
