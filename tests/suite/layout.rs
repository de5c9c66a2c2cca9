//! The shape of the source tree: imports run one way.

use crate::helpers::root;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

type Module = Vec<String>;

const ENGINE_FOLDERS: [&str; 9] =
    ["types", "store", "limits", "queue", "plan", "crawl", "registry", "refresh", "snapshot"];

/// Every module under `folder`, with its code but not its comments or tests.
fn modules(folder: &Path, parent: &Module, all: &mut BTreeMap<Module, String>) {
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let mut module = parent.clone();
        module.extend((name != "mod").then(|| name.to_owned()));
        if path.is_dir() {
            modules(&path, &module, all);
        } else if name != "loom_models" {
            let text = std::fs::read_to_string(&path).unwrap();
            let code = text.lines().take_while(|line| *line != "mod tests {");
            all.insert(module, code.filter(|line| !line.trim().starts_with("//")).collect());
        }
    }
}

/// The modules that `module` names by a path from `crate` or `super`.
fn imports(module: &Module, all: &BTreeMap<Module, String>) -> BTreeSet<Module> {
    let words =
        all[module].split(|letter: char| !letter.is_alphanumeric() && !"_:".contains(letter));
    let resolve = |path: &str| {
        let mut parts = path.split("::");
        let mut target = match parts.next()? {
            "crate" if path != "crate" => Vec::new(),
            "super" if path != "super" => module[..module.len() - 1].to_vec(),
            _ => return None,
        };
        target.extend(parts.map(String::from));
        (1..=target.len()).rev().map(|end| target[..end].to_vec()).find(|to| all.contains_key(to))
    };
    words.filter_map(resolve).collect()
}

/// Those of `edges` that lie on a cycle, or lead to one.
fn cyclic(mut edges: BTreeSet<(Module, Module)>) -> BTreeSet<(Module, Module)> {
    loop {
        let importers: BTreeSet<Module> = edges.iter().map(|edge| edge.0.clone()).collect();
        let before = edges.len();
        edges.retain(|edge| importers.contains(&edge.1));
        if edges.len() == before {
            return edges;
        }
    }
}

#[test]
fn imports_run_one_way() {
    let mut all = BTreeMap::new();
    modules(&root().join("src"), &Vec::new(), &mut all);
    all.retain(|module, _| module[0] != "bin");
    let mut edges = BTreeSet::new();
    for (from, to) in
        all.keys().flat_map(|from| imports(from, &all).into_iter().map(move |to| (from, to)))
    {
        // An import counts between the two siblings under which its ends lie.
        if let Some(depth) = from.iter().zip(&to).position(|(a, b)| a != b) {
            edges.insert((from[..=depth].to_vec(), to[..=depth].to_vec()));
        }
        let rank = |module: &Module| {
            let folder = module.get(1).filter(|_| module[0] == "engine");
            ENGINE_FOLDERS.iter().position(|name| Some(*name) == folder.map(String::as_str))
        };
        if let Some(own) = rank(from).filter(|_| to[0] == "engine") {
            assert!(rank(&to).is_some_and(|other| other <= own), "{from:?} imports {to:?}");
        }
    }
    assert!(edges.len() > 100, "only {} imports were seen", edges.len());
    assert_eq!(cyclic(edges.clone()), BTreeSet::new());
    let (from, to) = edges.first().unwrap().clone();
    edges.insert((to, from));
    assert!(!cyclic(edges).is_empty());
}
