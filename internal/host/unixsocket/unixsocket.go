// Package unixsocket has the sockets through which commands reach a server in its state
// directory, however long that directory's name is.
package unixsocket

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
)

// withAddress calls f with a name for the socket at path. Such a name has about 100
// octets at most, so where it can, it goes through a descriptor.
func withAddress(path string, f func(*net.UnixAddr) error) error {
	d, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer d.Close()
	name := path
	if runtime.GOOS == "linux" {
		name = filepath.Join(fmt.Sprint("/proc/self/fd/", d.Fd()), filepath.Base(path))
	}
	if err := f(&net.UnixAddr{Net: "unix", Name: name}); err != nil {
		return fmt.Errorf("%s: %w", path, errors.Unwrap(err))
	}
	return nil
}

// Listen makes a socket that only its owner may open, in place of any that a crash has
// left. Removing it is for the caller.
func Listen(path string) (l *net.UnixListener, err error) {
	os.Remove(path)
	err = withAddress(path, func(addr *net.UnixAddr) (err error) {
		l, err = net.ListenUnix("unix", addr)
		return err
	})
	if err != nil {
		return nil, err
	}
	l.SetUnlinkOnClose(false) // Its name was only good for a moment.
	if err := os.Chmod(path, 0o600); err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

// Dial connects to the socket at path.
func Dial(path string) (conn net.Conn, err error) {
	err = withAddress(path, func(addr *net.UnixAddr) (err error) {
		conn, err = net.Dial(addr.Net, addr.Name)
		return err
	})
	return conn, err
}
