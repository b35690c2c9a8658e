package vrf

import (
	"errors"
	"log/slog"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"
)

// These tests need no VRF in the kernel. Those that do run in the virtual machine.
const absent = "no-such-vrf"

func TestLoopbackWorksWithoutTheVRFWhoseAbsenceIsLoggedOnce(t *testing.T) {
	var log strings.Builder
	v := Management(absent, slog.New(slog.NewTextHandler(&log, nil)))
	for _, host := range []string{"", "localhost", "127.0.0.1", "192.0.2.1", "router.example.net"} {
		l, err := v.Listen(host + ":0")
		if err != nil {
			t.Fatalf("%q: %v", host, err)
		}
		_, port, _ := net.SplitHostPort(l.Addr().String())
		local := "127.0.0.1:" + port
		for _, from := range []*VRF{nil, v} {
			client, err := from.Dial(t.Context(), local, time.Minute)
			if err != nil {
				t.Fatalf("%q: %v", host, err)
			}
			server, err := l.Accept()
			if err != nil || server.RemoteAddr().String() != client.LocalAddr().String() {
				t.Fatalf("%q: accepted %v, %v", host, server, err)
			}
			client.Close()
			server.Close()
		}
		if _, err := v.Listen(local); !errors.Is(err, syscall.EADDRINUSE) {
			t.Errorf("%q: a second listener got %v", host, err)
		}
		l.Close()
		if _, err := l.Accept(); !errors.Is(err, net.ErrClosed) {
			t.Errorf("%q: once closed, Accept says %v", host, err)
		}
		again, err := v.Listen(local)
		if err != nil {
			t.Fatalf("%q: the port was not given up: %v", host, err)
		}
		again.Close()
	}
	if strings.Count(log.String(), "\n") != 1 || !strings.Contains(log.String(), "does not exist") {
		t.Errorf("the log is:\n%s", &log)
	}
}

func TestAnotherKindOfInterfaceIsNoVRF(t *testing.T) {
	err := Management("lo", nil).Check()
	if !IsUnusable(err) || !strings.Contains(err.Error(), `interface "lo" is not a VRF`) {
		t.Errorf("got %v", err)
	}
}

func TestNames(t *testing.T) {
	for name, valid := range map[string]bool{
		"": true, "mgmt": true, "Mgmt-intf.15-ch": true, "sixteen-bytes-16": false, "a b": false, "a/b": false, "a:1": false, "a\n": false,
	} {
		if err := CheckName(name); (err == nil) != valid {
			t.Errorf("%q: got %v", name, err)
		}
	}
	if v := Management("default", nil); v != nil {
		t.Errorf("the default VRF is taken for one named %q", v.Name())
	}
}
