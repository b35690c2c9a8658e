package dataplane

import (
	"encoding/binary"
	"errors"
	"fmt"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// bufferSize holds about a fifth of a second of 10,000 sessions' packets.
const bufferSize = 16 << 20

func socket(family, typ, protocol int) (int, error) {
	fd, err := unix.Socket(family, typ|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, protocol)
	if err != nil {
		return -1, fmt.Errorf("open a socket of family %d: %w", family, err)
	}
	// "ip vrf exec" binds each of a process's IP sockets to a VRF. Ours serve all VRFs.
	if bound, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX); bound != 0 {
		if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, 0); err != nil {
			unix.Close(fd)
			return -1, fmt.Errorf("take a socket out of the VRF that the agent was started in: %w", err)
		}
	}
	return fd, nil
}

// grow enlarges a socket buffer. In a user namespace the system's limit cannot
// be overridden, so the buffer is then as large as that allows.
func grow(fd, forced, limited int) error {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, bufferSize) == nil {
		return nil
	}
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, limited, bufferSize)
}

func attachFilter(fd int, program []bpf.RawInstruction) error {
	err := unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{
		Len:    uint16(len(program)),
		Filter: (*unix.SockFilter)(unsafe.Pointer(&program[0])),
	})
	if err != nil {
		return fmt.Errorf("attach a socket filter: %w", err)
	}
	return nil
}

// htons turns a number into the form that a sockaddr_ll holds.
func htons(v uint16) uint16 {
	return binary.NativeEndian.Uint16([]byte{byte(v >> 8), byte(v)})
}

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	header unix.Msghdr
	length uint32
}

// mmsg calls sendmmsg or recvmmsg, which never block here. So the Go scheduler need not know.
func mmsg(trap uintptr, fd int, messages []mmsghdr) (int, error) {
	for {
		n, _, errno := unix.RawSyscall6(trap, uintptr(fd), uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), 0, 0, 0)
		switch errno {
		case 0:
			return int(n), nil
		case unix.EINTR:
		default:
			return 0, errno
		}
	}
}

// Reservation holds a UDP port that a Port receives on, so that nothing else is
// given it and the kernel does not report it unreachable.
type Reservation struct {
	Port uint16
	fd   int
}

// Reserve takes a free UDP port, for both families.
func Reserve() (*Reservation, error) {
	r, err := reserve(0)
	if err != nil {
		return nil, fmt.Errorf("reserve a UDP port for echo replies: %w", err)
	}
	r.keepErrors()
	return r, nil
}

// reserve takes a port, or for zero any that is free.
func reserve(port uint16) (*Reservation, error) {
	var anywhere unix.Sockaddr = &unix.SockaddrInet6{Port: int(port)}
	fd, err := socket(unix.AF_INET6, unix.SOCK_DGRAM, 0)
	if err == nil {
		err = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 0)
	} else if errors.Is(err, unix.EAFNOSUPPORT) {
		anywhere = &unix.SockaddrInet4{Port: int(port)}
		fd, err = socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	}
	if err == nil {
		err = errors.Join(attachFilter(fd, rejectAll()), unix.Bind(fd, anywhere))
	}
	if err == nil {
		anywhere, err = unix.Getsockname(fd)
	}
	if err != nil {
		unix.Close(fd)
		return nil, err
	}
	r := &Reservation{fd: fd}
	switch bound := anywhere.(type) {
	case *unix.SockaddrInet4:
		r.Port = uint16(bound.Port)
	case *unix.SockaddrInet6:
		r.Port = uint16(bound.Port)
	}
	return r, nil
}

// Close frees the port.
func (r *Reservation) Close() { unix.Close(r.fd) }
