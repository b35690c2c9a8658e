package pki

import "context"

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
