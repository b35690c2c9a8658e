package arbiter

import (
	"context"
	"net"
	"strconv"
	"strings"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
)

// A client may say who it is in a Set's metadata, and one that it has deposed is then told.
const (
	nameKey = "pathpulse-name-bin"
	portKey = "pathpulse-port"

	holderReason  = "DEPOSED"
	holderKey     = "master"
	maxNameLength = 64
)

// Introduce has the Sets of a context name their sender, and the port that it serves on.
func Introduce(ctx context.Context, name string, port uint16) context.Context {
	return metadata.AppendToOutgoingContext(ctx, nameKey, name, portKey, strconv.Itoa(int(port)))
}

// Sender describes the client of a call, as in "noc1 at 192.0.2.100:9339". It is empty for one
// that has not introduced itself.
func Sender(ctx context.Context) string {
	names, ports := metadata.ValueFromIncomingContext(ctx, nameKey), metadata.ValueFromIncomingContext(ctx, portKey)
	client, known := peer.FromContext(ctx)
	if len(names) != 1 || len(ports) != 1 || !known {
		return ""
	}
	name := strings.ToValidUTF8(names[0][:min(len(names[0]), maxNameLength)], "")
	addr, _, err := net.SplitHostPort(client.Addr.String())
	if err != nil {
		return name
	}
	if port, err := strconv.ParseUint(ports[0], 10, 16); err == nil && port > 0 {
		addr = net.JoinHostPort(addr, strconv.FormatUint(port, 10))
	}
	return name + " at " + addr
}

func holderDetail(holder string) *errdetails.ErrorInfo {
	return &errdetails.ErrorInfo{Reason: holderReason, Domain: "pathpulse", Metadata: map[string]string{holderKey: holder}}
}

// Holder returns who has deposed the client that got an error, or "" if the agent does not say.
func Holder(err error) string {
	for _, detail := range status.Convert(err).Details() {
		if info, ok := detail.(*errdetails.ErrorInfo); ok && info.GetReason() == holderReason {
			return info.GetMetadata()[holderKey]
		}
	}
	return ""
}
