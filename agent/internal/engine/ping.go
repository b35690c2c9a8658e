package engine

// Ping returns a channel that is closed once the loop has come round to it.
func (e *Engine) Ping() <-chan struct{} {
	answer := make(chan struct{})
	e.enqueue(func() { close(answer) })
	return answer
}
