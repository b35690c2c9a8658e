package control

import (
	"context"
	"errors"
)

// Alive returns nil once the packet loop has turned and the lock has been free for
// a moment. If ctx ends first, it says which of them is stuck.
func (p *Plane) Alive(ctx context.Context) error {
	select {
	case <-p.Engine.Ping():
	case <-ctx.Done():
		return errors.New("the packet loop does not turn")
	}
	free := make(chan struct{})
	go func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		close(free)
	}()
	select {
	case <-free:
		return nil
	case <-ctx.Done():
		return errors.New("the control plane does not answer")
	}
}
