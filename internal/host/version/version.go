// Package version says which build of pathpulse is running.
package version

import "runtime/debug"

// release is set by the linker (-X), in "make install" and "make package".
var release string

// String returns the version: the one given to the linker, or else the one that
// the go command derived from the repository, or else "devel".
func String() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}
