package controller

import "github.com/pathpulse/pathpulse/internal/host/statedir"

// lockStateDir makes the state directory, and keeps a second controller out of it.
func lockStateDir(dir string) (unlock func(), err error) {
	if err := statedir.Prepare(dir); err != nil {
		return nil, err
	}
	return statedir.Lock(dir)
}
