//! How much more memory this process may take.

use std::fs::read_to_string;
use std::path::Path;
use std::sync::LazyLock;

use sysinfo::System;

/// Limits in bytes, each with the line of `/proc/self/status` that counts against it. There are none where `/proc` is not.
static LIMITS: LazyLock<[(f64, &str); 3]> = LazyLock::new(|| {
    let table = read_to_string("/proc/self/limits").unwrap_or_default();
    let limit = |name| number_after(&table, name).unwrap_or(f64::INFINITY);
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    [
        (limit("Max address space"), "VmSize:"),
        (limit("Max data size"), "VmData:"),
        (cgroup_limit(Path::new("/sys/fs/cgroup"), &groups), "RssAnon:"),
    ]
});

fn number_after(table: &str, name: &str) -> Option<f64> {
    table.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
}

/// The least limit of the process's own control group and those above it, as a batch scheduler or systemd sets them.
fn cgroup_limit(root: &Path, groups: &str) -> f64 {
    let of_line = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                (root.join("memory"), "memory.limit_in_bytes")
            }
            _ => return None,
        };
        let limit =
            |group: &Path| read_to_string(root.join(group).join(file)).ok()?.trim().parse::<f64>().ok();
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(limit).reduce(f64::min)
    };
    groups.lines().filter_map(of_line).fold(f64::INFINITY, f64::min)
}

/// The least of the process's own limits.
pub(super) fn least() -> f64 {
    LIMITS.iter().fold(f64::INFINITY, |least, (limit, _)| least.min(*limit))
}

pub(super) fn available() -> f64 {
    let mut system = System::new();
    system.refresh_memory();
    let machine = match system.available_memory() {
        0 => isize::MAX as u64,
        bytes => bytes,
    };
    // A container's "free" figure counts its file cache as used, so take its limit instead.
    let container =
        system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory.saturating_sub(limits.rss));
    let status = read_to_string("/proc/self/status").unwrap_or_default();
    let left =
        |&(limit, used): &(f64, &str)| (limit - 1024.0 * number_after(&status, used).unwrap_or(0.0)).max(0.0);
    LIMITS.iter().map(left).fold(machine.min(container) as f64, f64::min)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_group_above_the_process_counts() {
        let root = std::env::temp_dir().join(format!("cgroups-{}", std::process::id()));
        for (file, limit) in [
            ("job/memory.max", "5000\n"),
            ("job/step/memory.max", "max\n"),
            ("other/memory.max", "10\n"),
            ("memory/old/memory.limit_in_bytes", "700\n"),
        ] {
            std::fs::create_dir_all(root.join(file).parent().unwrap()).unwrap();
            std::fs::write(root.join(file), limit).unwrap();
        }
        let limits = ["0::/job/step\n", "3:cpu:/other\n4:memory:/old\n", "0::/\n"]
            .map(|groups| cgroup_limit(&root, groups));
        std::fs::remove_dir_all(root).unwrap();
        assert_eq!(limits, [5000.0, 700.0, f64::INFINITY]);
    }
}
