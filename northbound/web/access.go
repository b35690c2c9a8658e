package web

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/internal/pki"
)

// recheckUser is how soon a stream learns that its user has been removed.
const recheckUser = time.Second

// userKey is where a request's context holds the pki.Peer that logged in.
type userKey struct{}

// userOf returns who makes a request. On loopback there is no login, and all are one user.
func userOf(r *http.Request) pki.Peer {
	if user, ok := r.Context().Value(userKey{}).(pki.Peer); ok {
		return user
	}
	return pki.Peer{Name: "anonymous", Role: pki.ReadOnly}
}

// requireLocalHost defeats DNS rebinding, by which another site has its own name
// lead to our loopback. Any port will do, since a tunnel may change it.
func requireLocalHost(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host := (&url.URL{Host: r.Host}).Hostname()
		if ip, _ := netip.ParseAddr(host); !ip.IsLoopback() && !strings.EqualFold(host, "localhost") {
			http.Error(w, "this page is served only as localhost or a loopback address", http.StatusMisdirectedRequest)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func isFromAnotherSite(r *http.Request) bool {
	site := r.Header.Get("Sec-Fetch-Site")
	return site == "cross-site" || site == "same-site"
}

// withTLS verifies any certificate that a client shows, and lets in those that
// show none, to be asked for a password.
func withTLS(l net.Listener, id *pki.Identity) net.Listener {
	return tls.NewListener(l, &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		config := id.ServerTLS()
		config.ClientAuth = tls.VerifyClientCertIfGiven
		return config, nil
	}})
}

// requireLogin passes on a request from someone who may read, with a context that
// ends when they no longer may.
func (s *server) requireLogin(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if len(r.TLS.VerifiedChains) > 0 {
			s.byCertificate(w, r, next)
		} else {
			s.byPassword(w, r, next)
		}
	})
}

func (s *server) byCertificate(w http.ResponseWriter, r *http.Request, next http.Handler) {
	client, err := pki.PeerOf(*r.TLS)
	if err == nil { // The connection may be older than a revocation or an expiry.
		err = s.Identity.CheckTrusted(r.TLS.PeerCertificates...)
	}
	switch {
	case err != nil:
		w.Header().Set("Connection", "close") // On the next one it may show a renewed certificate.
		http.Error(w, err.Error(), http.StatusForbidden)
	case client.Role == pki.Agent: // A router's key must not open the rest of the network.
		s.Log.Warn("denied a web request", "client", client.Name, "role", client.Role)
		http.Error(w, client.String()+" may not read this page: use an admin or read-only certificate", http.StatusForbidden)
	default:
		ctx, cancel := s.Identity.WhileTrusted(r.Context(), r.TLS.PeerCertificates...)
		defer cancel()
		next.ServeHTTP(w, r.WithContext(context.WithValue(ctx, userKey{}, client)))
	}
}

func (s *server) byPassword(w http.ResponseWriter, r *http.Request, next http.Handler) {
	name, password, given := r.BasicAuth()
	if !given {
		challenge(w, "a client certificate, or a username and a password, is required")
		return
	}
	login, err := s.Users.ByPassword(pki.WithClientAddr(r.Context(), r.RemoteAddr), name, []byte(password))
	if errors.Is(err, pki.ErrTooManyLogins) {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	if err != nil {
		if r.Context().Err() == nil {
			s.Log.Warn("refused a web login", "from", r.RemoteAddr, "error", err)
		}
		challenge(w, "wrong username or password")
		return
	}
	ctx, end := context.WithCancelCause(r.Context())
	defer end(nil)
	go func() { end(s.Users.Await(ctx, login, recheckUser)) }()
	next.ServeHTTP(w, r.WithContext(context.WithValue(ctx, userKey{}, login.Peer)))
}

func challenge(w http.ResponseWriter, why string) {
	w.Header().Set("WWW-Authenticate", `Basic realm="pathpulse", charset="UTF-8"`)
	http.Error(w, why, http.StatusUnauthorized)
}
