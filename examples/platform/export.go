package main

import "context"

// An export is limited in size, because a task's result stays in memory until its TTL ends.
const maxExportBytes = 4 << 20

// exportApp is an ordinary handler. When it runs as a task, tasks/cancel cancels its context.
func exportApp(ctx context.Context, in input) (any, error) {
	found, err := loadApp(ctx, in.App)
	if err != nil {
		return nil, err
	}
	records := []record{}
	size := 0
	err = eachRecord(ctx, found, func(r record) error {
		size += len(r.ID) + len(r.Value)
		if size > maxExportBytes {
			return failf("app %q holds more than %d bytes; page through it with the records tool", in.App, maxExportBytes)
		}
		records = append(records, r)
		return nil
	})
	return struct {
		summary
		Records []record `json:"records"`
	}{found.summary, records}, err
}
