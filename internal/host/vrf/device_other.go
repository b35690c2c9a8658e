//go:build !linux

package vrf

import (
	"net/netip"
	"syscall"
)

const loopbackIndex = 1

var errNotLinux = &UnusableError{"only Linux has VRFs", "leave management-vrf out"}

// Inherited returns no name, since only Linux has VRFs.
func Inherited() string { return "" }

func (*VRF) find() (int, error)                { return 0, errNotLinux }
func hasAddress(int, netip.Addr) bool          { return false }
func bindToDevice(syscall.RawConn, int) error  { return errNotLinux }
func allowAbsentAddress(syscall.RawConn) error { return errNotLinux }
