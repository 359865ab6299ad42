//! Which NUMA node each CPU belongs to.

use super::file;

/// Nodes are numbered from 0 without gaps, and those without CPUs are left out.
pub struct Topology {
    /// One less than the number of nodes, so that the default is all zeroes.
    last_node: u8,
    node_of_cpu: [u8; 4096],
}

/// The numbers of a list such as `0-3,8`.
fn numbers(list: &str) -> impl Iterator<Item = usize> {
    let range = |item: &str| {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        Some(first.parse().ok()?..=last.parse().ok()?)
    };
    list.trim().split(',').filter_map(range).flatten()
}

impl Topology {
    /// A machine with one node.
    pub const UNIFORM: Self = Self { last_node: 0, node_of_cpu: [0; _] };

    /// Puts the CPUs of a list such as `0-3,8` on `node`.
    pub fn assign(&mut self, node: u8, cpus: &str) {
        self.last_node = self.last_node.max(node);
        let known = self.node_of_cpu.len();
        numbers(cpus).take_while(|&cpu| cpu < known).for_each(|cpu| self.node_of_cpu[cpu] = node);
    }

    /// Reads the machine's topology. `root` is `""` but in tests.
    pub fn load(&mut self, root: &str) {
        let folder = format_args!("{root}/sys/devices/system/node");
        let (mut node_buffer, mut cpu_buffer) = ([0; 256], [0; 2048]);
        let nodes = file::read(format_args!("{folder}/has_cpu"), &mut node_buffer).unwrap_or("");
        if numbers(nodes).nth(1).is_none() {
            return;
        }
        for (node, id) in (0..=u8::MAX).zip(numbers(nodes)) {
            let cpus = file::read(format_args!("{folder}/node{id}/cpulist"), &mut cpu_buffer);
            self.assign(node, cpus.unwrap_or(""));
        }
    }

    /// How many nodes have CPUs.
    pub fn nodes(&self) -> usize {
        usize::from(self.last_node) + 1
    }

    /// The node of a CPU.
    pub fn node_of(&self, cpu: usize) -> usize {
        self.node_of_cpu.get(cpu).map_or(0, |&node| node.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sparse_nodes_are_renumbered() {
        let files = [
            ("sys/devices/system/node/has_cpu", "0,8\n"),
            ("sys/devices/system/node/node0/cpulist", "0-1,4\n"),
            ("sys/devices/system/node/node8/cpulist", "2-3,5\n"),
        ];
        let root = crate::os::fake_root("numa", &files);
        let mut topology = Topology::UNIFORM;
        topology.load(&root);
        std::fs::remove_dir_all(root).unwrap();
        assert_eq!(topology.nodes(), 2);
        assert_eq!(
            [0, 1, 2, 3, 4, 5, 9999].map(|cpu| topology.node_of(cpu)),
            [0, 0, 1, 1, 0, 1, 0]
        );
    }
}
