package echo

import (
	"context"

	"github.com/pathpulse/pathpulse/agent/internal/prober"
)

// Room asks the routers of an LSP what they can carry, as prober.Room does. It is called without the lock.
func (p *Probes) Room(ctx context.Context, aim Aim) (room int, complete bool, err error) {
	err = p.withProber(ctx, aim, func(ctx context.Context, pr *prober.Prober) (err error) {
		room, complete, err = pr.Room(ctx)
		return err
	})
	return room, complete, err
}

// TreeRooms asks the routers of a tree, as prober.TreeRooms does. It is called without the lock.
func (p *Probes) TreeRooms(ctx context.Context, aim Aim) (rooms []int, err error) {
	err = p.withProber(ctx, aim, func(ctx context.Context, pr *prober.Prober) (err error) {
		rooms, err = pr.TreeRooms(ctx)
		return err
	})
	return rooms, err
}
