package gnmiclient

import (
	"context"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/rpc/gnmiwire"
)

// failure is the error of a call, in words for people. status.Code works on it.
type failure struct {
	text   string
	status *status.Status
	cause  error
}

func (f *failure) Error() string              { return f.text }
func (f *failure) Unwrap() error              { return f.cause }
func (f *failure) GRPCStatus() *status.Status { return f.status }

// explain rewords the error of a gRPC call.
func (c *Client) explain(err error) error {
	st := status.Convert(err)
	f := &failure{status: st, cause: gnmiwire.Faults(st)}
	switch {
	case f.cause != nil:
		f.text = f.cause.Error()
	case st.Code() == codes.Unavailable && !gnmiwire.IsStoreUnavailable(st):
		f.text = fmt.Sprintf("cannot talk to %s: %s", c.addr, c.connectionTrouble(st.Message()))
	case st.Code() == codes.DeadlineExceeded:
		f.text, f.cause = c.addr+" did not answer in time", context.DeadlineExceeded
	case st.Code() == codes.Canceled:
		f.text, f.cause = c.addr+": "+st.Message(), context.Canceled
	default:
		f.text = c.addr + ": " + st.Message()
	}
	return f
}

// gRPC hands over the cause of a failed connection only as text, in this wrapping.
var connectionError = regexp.MustCompile(`connection error: desc = (".*")`)

// connectionTrouble gives the cause and the remedy of the usual failures.
func (c *Client) connectionTrouble(message string) string {
	if match := connectionError.FindStringSubmatch(message); match != nil {
		if inner, err := strconv.Unquote(match[1]); err == nil {
			message = inner
		}
	}
	has := func(text string) bool { return strings.Contains(message, text) }
	hungUp := has("server preface") || has("connection reset") || has("broken pipe") || has("EOF")
	switch {
	case has("connection refused"):
		return "connection refused; is it running, and is that its gNMI address?"
	case has("i/o timeout"), has("deadline exceeded"), has("use of closed network connection"):
		return "no answer; check the address and the route to it"
	case has("does not look like a TLS handshake"):
		return "it does not speak TLS; if it runs with --insecure, use that here too"
	case has("remote error: tls:"):
		_, alert, _ := strings.Cut(message, "remote error: tls: ")
		return fmt.Sprintf("it refused our certificate (%s); use one that its authority enrolled and has not revoked, and check the clocks", alert)
	case has("reading from server"), has("closing transport"):
		return "the connection was lost"
	case hungUp && !c.secure:
		return "it hung up; if it uses TLS, give --tls-dir in place of --insecure"
	case hungUp:
		return "it hung up; it may be stopped behind a relay, have refused our certificate, or run with --insecure"
	}
	return strings.NewReplacer("transport: ", "", "Error while dialing: ", "", "authentication handshake failed: ", "").Replace(message)
}
