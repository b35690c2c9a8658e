package datastore

import "context"

type withoutFigures struct{}

// WithoutFigures is for a reader that looks for changes of state. A Backend may then leave out
// the figures that change all the time, such as loss and delay.
func WithoutFigures(ctx context.Context) context.Context {
	return context.WithValue(ctx, withoutFigures{}, true)
}

// WantsFigures reports whether a context is not from WithoutFigures.
func WantsFigures(ctx context.Context) bool { return ctx.Value(withoutFigures{}) == nil }
