// Package natsnode is one node of a lab's NATS cluster: an ordinary NATS server with
// an ordinary config file, which follows deploy/nats.
package natsnode

import "github.com/nats-io/nats-server/v2/server"

// Subcommand is the hidden lab command that must call Serve.
const Subcommand = "nats"

// Serve runs a NATS server until a signal stops it.
func Serve(configFile string) error {
	options, err := server.ProcessConfigFile(configFile)
	if err != nil {
		return err
	}
	s, err := server.NewServer(options)
	if err != nil {
		return err
	}
	s.ConfigureLogger()
	s.Start()
	s.WaitForShutdown()
	return nil
}
