//go:build (linux || darwin) && !android && !ios && (amd64 || arm64)

package opencore

import (
	"errors"
	"fmt"

	"github.com/ebitengine/purego"
)

// Homebrew's folder on Apple silicon is not one that the system searches.
var (
	encoderFiles = []string{"libvo-amrwbenc.so.0", "libvo-amrwbenc.0.dylib", "/opt/homebrew/lib/libvo-amrwbenc.0.dylib"}
	decoderFiles = []string{"libopencore-amrwb.so.0", "libopencore-amrwb.0.dylib", "/opt/homebrew/lib/libopencore-amrwb.0.dylib"}
)

func open(encoderFiles, decoderFiles []string) (*libraries, error) {
	l := &libraries{}
	err := errors.Join(
		bind(encoderFiles, map[string]any{"E_IF_init": &l.newEncoder, "E_IF_encode": &l.encode, "E_IF_exit": &l.freeEncoder}),
		bind(decoderFiles, map[string]any{"D_IF_init": &l.newDecoder, "D_IF_decode": &l.decode, "D_IF_exit": &l.freeDecoder}),
	)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	return l, nil
}

// bind sets each function to the symbol of its name, in the first file that loads.
func bind(files []string, functions map[string]any) error {
	var first error
	for _, file := range files {
		library, err := purego.Dlopen(file, purego.RTLD_NOW|purego.RTLD_LOCAL)
		if err != nil {
			if first == nil {
				first = err
			}
			continue
		}
		for name, function := range functions {
			symbol, err := purego.Dlsym(library, name)
			if err != nil {
				return err
			}
			purego.RegisterFunc(function, symbol)
		}
		return nil
	}
	return first
}
