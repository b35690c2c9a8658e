package webhook

import "github.com/pathpulse/pathpulse/internal/yangdata/yangtree"

// Targets returns the webhooks of an intent, given as the root of its tree, by name.
func Targets(intent *yangtree.Node) map[string]Target {
	targets := map[string]Target{}
	for entry := range intent.Child("network").Child("webhooks").Entries() {
		targets[entry.Child("name").Value()] = ReadTarget(entry)
	}
	return targets
}

// ReadTarget reads an entry of /network/webhooks.
func ReadTarget(entry *yangtree.Node) Target {
	return Target{URL: entry.Child("url").Value(), Token: entry.Child("token").Value()}
}
