package gnmiclient

import (
	"fmt"
	"net"
	"strconv"
	"strings"

	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/resolver/manual"

	"github.com/pathpulse/pathpulse/internal/pki"
)

// targetOf returns gRPC's name for one server or several, and what resolves that.
// Of several, gRPC tries each in order without waiting long for the one before, keeps
// the first that completes its handshake, and starts afresh when it loses that.
func targetOf(addr string, secure bool) (string, []resolver.Builder, error) {
	if strings.HasPrefix(addr, "unix:") {
		return addr, nil, nil
	}
	var servers []resolver.Address
	for one := range strings.SplitSeq(addr, ",") {
		one = strings.TrimSpace(one)
		_, port, _ := net.SplitHostPort(one)
		if _, err := strconv.ParseUint(port, 10, 16); err != nil || strings.HasPrefix(one, "unix:") {
			return "", nil, fmt.Errorf("server address %q is not HOST:PORT, such as 192.0.2.1:9339 or [2001:db8::1]:9339", one)
		}
		if err := pki.RequireLoopback(one); err != nil && !secure {
			return "", nil, err
		}
		servers = append(servers, resolver.Address{Addr: one, ServerName: one})
	}
	list := manual.NewBuilderWithScheme("servers")
	list.InitialState(resolver.State{Addresses: servers})
	// The target is a URL, in which the % of an IPv6 zone needs escaping.
	return "servers:///" + strings.ReplaceAll(servers[0].Addr, "%", "%25"), []resolver.Builder{list}, nil
}
