package main

import (
	"context"

	"github.com/buskeeper/buskeeper/app"
)

type systemCmd struct {
	Job  string   `arg:"" help:"boot, serve, health or backend."`
	Args []string `arg:"" optional:"" help:"The job's arguments."`
}

func (c *systemCmd) Run(ctx context.Context) error {
	return app.SystemJob(ctx, buildVersion(), c.Job, c.Args)
}
