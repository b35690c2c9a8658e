package yangtree

// ValuesAt returns a function that reads the values of the leaves and leaf-lists at some
// paths within a node. The paths are constants, as for MustPath.
func ValuesAt(paths ...string) func(*Node) []string {
	parsed := make([]Path, len(paths))
	for i, path := range paths {
		parsed[i] = MustPath(path)
	}
	return func(within *Node) (values []string) {
		for _, path := range parsed {
			for _, n := range within.Select(path) {
				values = append(values, n.Values()...)
				if n.IsLeaf() {
					values = append(values, n.Value())
				}
			}
		}
		return values
	}
}
