package pki

import (
	"context"
	"crypto/x509"
	"time"
)

type recheckKey struct{}

// WithRecheck gives a request's context the check by which its caller was admitted.
func WithRecheck(ctx context.Context, check func() error) context.Context {
	outer := ctx
	return context.WithValue(ctx, recheckKey{}, func() error {
		if err := Recheck(outer); err != nil {
			return err
		}
		return check()
	})
}

// Recheck fails if the caller of a request has been revoked or removed while it waited.
func Recheck(ctx context.Context) error {
	if check, ok := ctx.Value(recheckKey{}).(func() error); ok {
		return check()
	}
	return nil
}

type enrolledKey struct{}

// WithCertificate notes in a request's context that its caller showed that certificate.
func WithCertificate(ctx context.Context, cert *x509.Certificate) context.Context {
	return context.WithValue(ctx, enrolledKey{}, enrolledAt(cert))
}

// WithLogin notes in a request's context that its caller logged in so.
func WithLogin(ctx context.Context, login Login) context.Context {
	return context.WithValue(ctx, enrolledKey{}, login.added)
}

// EnrolledBefore reports whether a request has a caller, who was enrolled or added before a time.
func EnrolledBefore(ctx context.Context, t time.Time) bool {
	enrolled, hasCaller := ctx.Value(enrolledKey{}).(time.Time)
	return hasCaller && enrolled.Before(t)
}
