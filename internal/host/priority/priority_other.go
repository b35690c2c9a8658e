//go:build !linux

package priority

// RaiseProcess does nothing where no agent runs.
func RaiseProcess() {}
