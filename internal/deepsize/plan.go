// Package deepsize estimates the heap that a value refers to. It studies each type once,
// and the resulting [Plan] says which parts of a value of that type to look at.
package deepsize

import (
	"context"
	"reflect"
	"slices"
	"strings"
	"sync"
)

// A Plan says how to measure the values of one type.
type Plan struct {
	// Flat says that the type refers to nothing but strings and slices without pointers.
	Flat bool

	typ      reflect.Type
	kind     reflect.Kind
	size     int64
	alone    int64 // the heap that a value takes if it is allocated by itself
	pointers bool  // the collector scans it, which can cost a header
	refers   bool  // it may refer to something that counts, even below the top
	hidden   bool  // it is never entered, and a pointer to it is never followed

	fields    []field      // of a struct: those that refer
	elem, key func() *Plan // made late, as a type may hold itself
	slot      int64        // of a map: the bytes that its table has for a key and a value
}

type field struct {
	index int
	*Plan
}

var plans sync.Map // by reflect.Type

// For returns the plan for t.
func For(t reflect.Type) *Plan {
	p, ok := plans.Load(t)
	if !ok {
		p, _ = plans.LoadOrStore(t, newPlan(t))
	}
	return p.(*Plan)
}

func newPlan(t reflect.Type) *Plan {
	p := &Plan{Flat: true, typ: t, kind: t.Kind(), size: int64(t.Size()), pointers: hasPointers(t), hidden: isHidden(t)}
	if p.alone = p.size; p.size >= word { // the allocator packs smaller ones together
		p.alone = Allocated(p.size, p.pointers)
	}
	if p.hidden || !p.pointers {
		return p
	}
	p.elem = sync.OnceValue(func() *Plan { return For(t.Elem()) })
	switch p.kind {
	case reflect.String:
		p.refers = true
	case reflect.Slice:
		p.refers, p.Flat = t.Elem().Size() > 0, !hasPointers(t.Elem())
	case reflect.Pointer:
		p.refers, p.Flat = !isHidden(t.Elem()) && !hasLock(t.Elem()), false
	case reflect.Interface:
		p.refers, p.Flat = true, false
	case reflect.Map:
		p.refers, p.Flat, p.slot = true, false, slotSize(t)
		p.key = sync.OnceValue(func() *Plan { return For(t.Key()) })
	case reflect.Array:
		p.refers, p.Flat = p.elem().refers, p.elem().Flat
	case reflect.Struct:
		for i := range t.NumField() {
			if f := For(t.Field(i).Type); f.refers {
				p.fields, p.refers, p.Flat = append(p.fields, field{i, f}), true, p.Flat && f.Flat
			}
		}
	}
	return p
}

// hasPart reports whether match is true of t, or of a field or an element that lies within
// t. It skips those of size 0.
func hasPart(t reflect.Type, match func(reflect.Type) bool) bool {
	switch {
	case t.Size() == 0:
		return false
	case match(t):
		return true
	case t.Kind() == reflect.Array:
		return hasPart(t.Elem(), match)
	case t.Kind() == reflect.Struct:
		for i := range t.NumField() {
			if hasPart(t.Field(i).Type, match) {
				return true
			}
		}
	}
	return false
}

func hasPointers(t reflect.Type) bool {
	return hasPart(t, func(t reflect.Type) bool { return t.Kind() > reflect.Array && t.Kind() != reflect.Struct })
}

// hasLock reports whether t has a lock, which is a sign that it is shared and changes. Files
// and connections have the lock of internal/poll.
func hasLock(t reflect.Type) bool {
	return hasPart(t, func(t reflect.Type) bool {
		if t.Kind() == reflect.Pointer {
			t = t.Elem()
		}
		return t.PkgPath() == "sync" || t.PkgPath() == "internal/poll"
	})
}

// isHidden reports whether the values of t belong to the whole program, or change by themselves.
func isHidden(t reflect.Type) bool {
	switch path := t.PkgPath(); {
	case t.Kind() == reflect.Interface:
		return t.Implements(reflect.TypeFor[context.Context]()) || t == reflect.TypeFor[reflect.Type]()
	case t.Kind() != reflect.Struct:
		return false
	case path == "context", path == "unique", path == "internal/abi", path == "reflect" && t.Name() == "rtype":
		return true
	case path == "runtime" && t.Name() == "funcInfo": // in a Frame; it leads to the tables of the whole program
		return true
	case path == "time" && t.Name() == "Location", path == "sync/atomic" && t.Name() == "Value":
		return true
	}
	return strings.HasPrefix(t.Name(), "_Ctype_") || isStandard(t) && hasLock(t) // C's memory is not on the heap
}

// isStandard reports whether the struct t, or the one that it was defined from, is from the
// standard library. A path without a dot would not do, as a program's own may lack one.
func isStandard(t reflect.Type) bool {
	paths := []string{t.PkgPath()}
	for i := range t.NumField() {
		paths = append(paths, t.Field(i).PkgPath)
	}
	return slices.ContainsFunc(paths, func(path string) bool {
		root, _, _ := strings.Cut(path, "/")
		return slices.Contains(standardRoots, root)
	})
}

// standardRoots are the top folders of the standard library that have types with locks.
var standardRoots = strings.Fields(`archive compress crypto database debug encoding expvar go html image
	internal io log math mime net os reflect regexp runtime strings sync syscall testing text time vendor`)
