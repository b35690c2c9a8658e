package webhook

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/pathpulse/pathpulse/internal/pki"
)

const (
	// idHeader is the same in every try of one change, and in no other.
	idHeader = "Idempotency-Key"
	// tryTimeout covers a whole try, from the name lookup to the status line.
	tryTimeout = 10 * time.Second
	// maxRetryAfter keeps a receiver's mistake from stopping alerts for days.
	maxRetryAfter  = time.Hour
	maxReplyHeader = 64 << 10
)

// Target is where a webhook posts. Both fields are secrets, and no error of this
// package has any part of them.
type Target struct{ URL, Token string }

// Check says why nothing could be posted to the target.
func (t Target) Check() error {
	u, err := url.Parse(t.URL)
	switch {
	case t.URL == "":
		return errors.New("it has no url; a url is never read back, so a config that replaces this one must give it again")
	case err != nil || strings.ContainsRune(t.URL, ' '):
		return errors.New("its url is malformed; look for a space, a stray % or a bad port")
	case u.Scheme != "https" && u.Scheme != "http":
		return errors.New("its url must start with https:// or http://")
	case u.Hostname() == "":
		return errors.New("its url has no host")
	case u.User != nil && t.Token != "":
		return errors.New("it has a token, and a user in its url; give one of them")
	case strings.ContainsFunc(t.Token, func(r rune) bool { return r <= ' ' || r > '~' }):
		return errors.New(`its token may have only printable ASCII and no spaces; leave out "Bearer" and any line break`)
	}
	if port, err := strconv.ParseUint(cmp.Or(u.Port(), "1"), 10, 16); err != nil || port == 0 {
		return errors.New("the port in its url must be from 1 to 65535")
	}
	return nil
}

// failure is why a try failed. It is zero for one that did not.
type failure struct {
	why string
	// final says that no receiver could take the message. Whatever a receiver answers may
	// be a passing mistake of its own.
	final bool
	// overloaded says that the receiver wants fewer messages of any kind.
	overloaded bool
	// retryAfter is how long the receiver asked to be left alone.
	retryAfter time.Duration
}

// newTransport knows no proxy and, unlike an http.Client, follows no redirect. So
// only the URL's own host sees the secrets. It keeps no idle connection, since Go
// logs what arrives on one.
func newTransport() *http.Transport {
	return &http.Transport{DisableKeepAlives: true, MaxResponseHeaderBytes: maxReplyHeader}
}

// post makes one try.
func (s *Sender) post(ctx context.Context, t Target, m Message) failure {
	ctx, cancel := context.WithTimeout(ctx, tryTimeout)
	defer cancel()
	body, err := m.Body()
	if err != nil {
		return failure{why: "the incident cannot be encoded: " + err.Error(), final: true}
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, t.URL, bytes.NewReader(body))
	if err != nil {
		return failure{why: "the url is malformed", final: true}
	}
	if s.loopbackOnly && pki.RequireLoopback(net.JoinHostPort(request.URL.Hostname(), "0")) != nil {
		return failure{why: "with --insecure only loopback is dialled: use 127.0.0.1 or ::1, or run the controller with TLS"}
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "pathpulse")
	request.Header.Set(idHeader, m.ID)
	if user := request.URL.User; user != nil {
		password, _ := user.Password()
		request.SetBasicAuth(user.Username(), password)
	} else if t.Token != "" {
		request.Header.Set("Authorization", "Bearer "+t.Token)
	}
	reply, err := s.transport.RoundTrip(request)
	if err != nil {
		return failure{why: describe(cmp.Or(ctx.Err(), err))}
	}
	defer reply.Body.Close()
	return judge(reply)
}

// judge takes no words from the reply, which may quote the request.
func judge(reply *http.Response) failure {
	code := reply.StatusCode
	why := strings.TrimSpace(fmt.Sprintf("the server answered %d %s", code, http.StatusText(code)))
	switch code / 100 {
	case 2:
		return failure{}
	case 3:
		return failure{why: why + "; redirects are not followed, so give the final url"}
	}
	return failure{why: why, overloaded: code == http.StatusTooManyRequests, retryAfter: retryAfter(reply.Header.Get("Retry-After"))}
}

// retryAfter reads seconds or a date (RFC 9110 §10.2.3).
func retryAfter(text string) time.Duration {
	if seconds, err := strconv.ParseUint(text, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	if at, err := http.ParseTime(text); err == nil {
		return min(time.Until(at), maxRetryAfter)
	}
	return 0
}

// describe has words of its own, since Go's quote the host and what it sent.
func describe(err error) string {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno.Error()
	}
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Sprintf("no answer within %v", tryTimeout)
	case is[*net.DNSError](err):
		return "the host's name cannot be resolved"
	case is[x509.UnknownAuthorityError](err):
		return "the server's certificate is from an authority that this machine does not trust"
	case is[*tls.CertificateVerificationError](err):
		return "the server's certificate has expired, is for another host or is otherwise invalid"
	case is[tls.RecordHeaderError](err):
		return "the server does not speak TLS"
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return "the server closed the connection without an answer"
	}
	return "the TLS handshake failed, or the answer is not HTTP"
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}
