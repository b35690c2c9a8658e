package yangtree

import "slices"

// IsSecret reports whether n is a secret, or a part of one.
func (n *Node) IsSecret() bool { return n != nil && n.def.secret }

// Secrets returns the path of each secret in a root.
func (n *Node) Secrets() (paths []Path) {
	n.eachSecret(nil, func(at Path) { paths = append(paths, at) })
	return paths
}

func (n *Node) eachSecret(at Path, visit func(Path)) {
	switch {
	case n == nil || !n.def.hasSecret:
	case n.def.secret:
		visit(at)
	case n.def.kind == list:
		for entry := range n.Entries() {
			entry.eachSecret(at[:len(at)-1].with(entry.elem()), visit)
		}
	default:
		for _, kid := range n.children() {
			kid.eachSecret(at.Child(kid.def.name), visit)
		}
	}
}

// KeepSecrets returns a config that is to replace an old one, with the old secrets
// of each entry or container that it has and gives no secret for. So what was
// read can be written back. It also returns the paths of those secrets.
func KeepSecrets(old, config *Node) (filled *Node, kept []Path, err error) {
	filled = config
	for _, at := range old.Secrets() {
		holder := config.At(at[:len(at)-1])
		if holder == nil || slices.ContainsFunc(holder.children(), (*Node).IsSecret) {
			continue
		}
		if filled, err = filled.Put(at, old.At(at)); err != nil {
			return nil, nil, err
		}
		kept = append(kept, at)
	}
	return filled, kept, nil
}
