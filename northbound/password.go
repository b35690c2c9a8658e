package northbound

import (
	"context"
	"crypto/tls"
	"errors"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/pki"
)

// recheckUser is how soon a stream learns that its user has been removed.
const recheckUser = time.Second

// loginKey is where a call's context holds the pki.Login that its password gave.
type loginKey struct{}

// certificateOptional returns a config that still verifies any certificate shown.
func certificateOptional(strict *tls.Config) *tls.Config {
	config := strict.Clone()
	config.ClientAuth = tls.VerifyClientCertIfGiven
	if strict.GetConfigForClient != nil {
		config.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			current, err := strict.GetConfigForClient(hello)
			if err != nil || current == nil {
				return nil, err
			}
			return certificateOptional(current), nil
		}
	}
	return config
}

// takesPasswords reports whether each call without a certificate must show a user name
// and a password, in the metadata that gNMI clients use.
func (c Config) takesPasswords() bool { return c.TLS != nil && c.Passwords != nil }

// loginFirst registers services whose unary calls log in before their request is decoded.
// An interceptor comes after that, when a stranger's request may have grown seventyfold.
type loginFirst struct {
	grpc.ServiceRegistrar
	config Config
}

func (l loginFirst) RegisterService(service *grpc.ServiceDesc, implementation any) {
	guarded := *service
	guarded.Methods = slices.Clone(service.Methods)
	for i, method := range service.Methods {
		guarded.Methods[i].Handler = func(server any, ctx context.Context, decode func(any) error, next grpc.UnaryServerInterceptor) (any, error) {
			ctx, err := l.config.logIn(ctx)
			if err != nil {
				return nil, err
			}
			return method.Handler(server, ctx, decode, next)
		}
	}
	l.ServiceRegistrar.RegisterService(&guarded, implementation)
}

// streamLogin has each stream log in, and ends it when its user is removed.
func streamLogin(c Config) grpc.ServerOption {
	return grpc.ChainStreamInterceptor(func(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
		ctx, err := c.logIn(stream.Context())
		if err != nil {
			return err
		}
		login, ok := ctx.Value(loginKey{}).(pki.Login)
		if !ok {
			return handle(server, stream)
		}
		ctx, end := context.WithCancelCause(ctx)
		defer end(nil)
		go func() { end(c.Passwords.Await(ctx, login, recheckUser)) }()
		err = handle(server, &userStream{stream, ctx})
		if stream.Context().Err() == nil && ctx.Err() != nil {
			return status.Error(codes.Unauthenticated, context.Cause(ctx).Error())
		}
		return err
	})
}

// logIn also checks a password that comes beside a certificate (gNMI §3.1). The
// certificate still says who is calling.
func (c Config) logIn(ctx context.Context) (context.Context, error) {
	names, passwords := metadata.ValueFromIncomingContext(ctx, "username"), metadata.ValueFromIncomingContext(ctx, "password")
	certified := len(tlsState(ctx).VerifiedChains) > 0
	if certified && strings.Join(passwords, "") == "" {
		return ctx, nil
	}
	if len(names) != 1 || len(passwords) != 1 {
		return nil, status.Error(codes.Unauthenticated, "a client certificate, or a username and a password, is required")
	}
	from, _ := peer.FromContext(ctx)
	login, err := c.Passwords.ByPassword(pki.WithClientAddr(ctx, from.Addr.String()), names[0], []byte(passwords[0]))
	if errors.Is(err, pki.ErrTooManyLogins) {
		return nil, exhausted(err)
	}
	if err != nil {
		c.Log.Warn("refused a gNMI login", "error", err)
		return nil, status.Error(codes.Unauthenticated, "wrong username or password")
	}
	if certified {
		return ctx, nil
	}
	ctx = pki.WithRecheck(pki.WithLogin(ctx, login), func() error {
		if err := c.Passwords.Check(login); err != nil {
			return status.Error(codes.Unauthenticated, err.Error())
		}
		return nil
	})
	return context.WithValue(ctx, loginKey{}, login), nil
}

// userStream sends nothing once its context has ended.
type userStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s *userStream) Context() context.Context { return s.ctx }

func (s *userStream) SendMsg(m any) error {
	if err := s.ctx.Err(); err != nil {
		return err
	}
	return s.ServerStream.SendMsg(m)
}
