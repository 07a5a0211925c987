//go:build !linux

package netns

import (
	"errors"
	"os"
	"os/exec"
)

func isolate(*exec.Cmd) bool { return false }

func newNamespace() (*os.File, error) { return nil, errors.ErrUnsupported }

func join(*os.File) (leave func(), err error) { return nil, errors.ErrUnsupported }
