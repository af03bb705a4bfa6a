//go:build arm64 && !noasm

// The NEON kernels. Every count is positive, leading dimensions are in entries, and nothing outside the stated
// shape is read or written. A scalar load clears the upper lane, so the last odd entry takes the same instructions
// as the others, and gets the same bits.

#include "textflag.h"

// Go's assembler lacks these, so they are spelt in their encodings. They take the numbers of the vector
// registers, with the destination first as in Arm's manual.
#define THREE(code, d, n, m) WORD $((code) | (m)<<16 | (n)<<5 | (d))
#define ZERO2(d)                 THREE(0x6F00E400, d, 0, 0) // movi d.2d, #0
#define ABS2(d, n)               THREE(0x4EE0F800, d, n, 0) // fabs d.2d, n.2d
#define SUM_LANES(d, n)          THREE(0x7E70D800, d, n, 0) // faddp d, n.2d
#define MAX_LANES(d, n)          THREE(0x7E70F800, d, n, 0) // fmaxp d, n.2d
#define ADD2(d, n, m)            THREE(0x4E60D400, d, n, m) // fadd d.2d, n.2d, m.2d
#define MAX2(d, n, m)            THREE(0x4E60F400, d, n, m) // fmax d.2d, n.2d, m.2d
#define GREATER2(d, n, m)        THREE(0x6EE0E400, d, n, m) // fcmgt d.2d, n.2d, m.2d
#define INSERT_IF(d, n, m)       THREE(0x6EA01C00, d, n, m) // bit d.16b, n.16b, m.16b
#define FMA2(d, n, m)            THREE(0x4E60CC00, d, n, m) // fmla d.2d, n.2d, m.2d
#define MUL_LANE(d, n, m)        THREE(0x4FC09000, d, n, m) // fmul d.2d, n.2d, m.d[0]
#define FMA_LANE(d, n, m, lane)  THREE(0x4FC01000 | (lane)<<11, d, n, m) // fmla d.2d, n.2d, m.d[lane]

#define ZERO8(d) ZERO2(d); ZERO2(d+1); ZERO2(d+2); ZERO2(d+3)
#define ADD8(d, n, m) ADD2(d, n, m); ADD2(d+1, n+1, m+1); ADD2(d+2, n+2, m+2); ADD2(d+3, n+3, m+3)

// Each of these adds that many entries from V0 on, times a lane of m, to the registers from d on.
#define AXPY2(d, m, lane) FMA_LANE(d, 0, m, lane)
#define AXPY4(d, m, lane) AXPY2(d, m, lane); FMA_LANE(d+1, 1, m, lane)
#define AXPY8(d, m, lane) AXPY4(d, m, lane); FMA_LANE(d+2, 2, m, lane); FMA_LANE(d+3, 3, m, lane)

// OVER_ROWS counts R0 down, and runs the three bodies on eight, two and one entries.
#define OVER_ROWS(EIGHT, TWO, ONE) \
	SUBS $8, R0; \
	BLT  pairs; \
eights: \
	EIGHT; \
	SUBS $8, R0; \
	BGE  eights; \
pairs: \
	ADDS $6, R0; \
	BLT  odd; \
twos: \
	TWO; \
	SUBS $2, R0; \
	BGE  twos; \
odd: \
	TBZ  $0, R0, finished; \
	ONE; \
finished:

// These read entries at p into the registers from V0 on or from V4 on, or write the latter. NEXT and PUT advance p.
#define NEXT8(p) VLD1.P 64(p), [V0.D2, V1.D2, V2.D2, V3.D2]
#define NEXT2(p) FMOVQ.P 16(p), F0
#define NEXT1(p) FMOVD.P 8(p), F0
#define READ8(p) VLD1 (p), [V0.D2, V1.D2, V2.D2, V3.D2]
#define READ4(p) FLDPQ (p), (F0, F1)
#define READ2(p) FMOVQ (p), F0
#define READ1(p) FMOVD (p), F0
#define GET8(p)  VLD1 (p), [V4.D2, V5.D2, V6.D2, V7.D2]
#define GET2(p)  FMOVQ (p), F4
#define GET1(p)  FMOVD (p), F4
#define PUT8(p)  VST1.P [V4.D2, V5.D2, V6.D2, V7.D2], 64(p)
#define PUT4(p)  FSTPQ.P (F4, F5), 32(p)
#define PUT2(p)  FMOVQ.P F4, 16(p)
#define PUT1(p)  FMOVD.P F4, 8(p)

#define DOT8 NEXT8(R1); GET8(R2); ADD $64, R2; FMA2(16, 0, 4); FMA2(17, 1, 5); FMA2(18, 2, 6); FMA2(19, 3, 7)
#define DOT2 NEXT2(R1); GET2(R2); ADD $16, R2; FMA2(16, 0, 4)
#define DOT1 NEXT1(R1); GET1(R2); FMA2(17, 0, 4)

// The tile's macros stand before any TEXT, whose arguments go vet would take theirs for.

#define ADD4(d, n, m) ADD2(d, n, m); ADD2(d+1, n+1, m+1)

// FINISH adds the sums from register s on to a column of C. With overwrite, V0 to V3 stay zero.
#define FINISH(s, READ, SUM, PUT) \
	CBNZ R7, 2(PC); \
	READ(R5); \
	SUM(4, 0, s); \
	MOVD R5, R8; \
	PUT(R8); \
	ADD  R6<<3, R5; \
	SUBS $1, R0; \
	BEQ  finished

// TILE holds the sums of column j in the four registers from V(8+4j) on, a column of A from V0 on, and a
// row of B from V4 on.
#define TILE(READ, AXPY, SUM, PUT) \
	ZERO8(8); ZERO8(12); ZERO8(16); ZERO8(20); ZERO8(24); ZERO8(28); \
	MOVD   columns+0(FP), R0; \
	MOVD   depth+8(FP), R1; \
	MOVD   a+16(FP), R2; \
	MOVD   lda+24(FP), R3; \
	MOVD   b+32(FP), R4; \
	MOVD   c+40(FP), R5; \
	MOVD   ldc+48(FP), R6; \
	MOVBU  overwrite+56(FP), R7; \
	LSL    $3, R3; \
term: \
	READ(R2); \
	VLD1.P 48(R4), [V4.D2, V5.D2, V6.D2]; \
	ADD    R3, R2; \
	AXPY(8, 4, 0); AXPY(12, 4, 1); AXPY(16, 5, 0); AXPY(20, 5, 1); AXPY(24, 6, 0); AXPY(28, 6, 1); \
	SUBS   $1, R1; \
	BNE    term; \
	ZERO8(0); \
	FINISH(8, READ, SUM, PUT); FINISH(12, READ, SUM, PUT); FINISH(16, READ, SUM, PUT); \
	FINISH(20, READ, SUM, PUT); FINISH(24, READ, SUM, PUT); FINISH(28, READ, SUM, PUT); \
finished: \
	RET

// func dotNEON(n int, x, y *float64) float64
TEXT ·dotNEON(SB), NOSPLIT, $0-32
	MOVD n+0(FP), R0
	MOVD x+8(FP), R1
	MOVD y+16(FP), R2
	ZERO8(16)
	OVER_ROWS(DOT8, DOT2, DOT1)
	ADD2(16, 16, 17)
	ADD2(18, 18, 19)
	ADD2(16, 16, 18)
	SUM_LANES(0, 16)
	FMOVD F0, ret+24(FP)
	RET

#define UPDATE(NEXT, GET, AXPY, PUT) NEXT(R1); GET(R2); AXPY(4, 16, 0); PUT(R2)

// func axpyNEON(n int, alpha float64, x, y *float64)
TEXT ·axpyNEON(SB), NOSPLIT, $0-32
	MOVD  n+0(FP), R0
	FMOVD alpha+8(FP), F16
	MOVD  x+16(FP), R1
	MOVD  y+24(FP), R2
	OVER_ROWS(UPDATE(NEXT8, GET8, AXPY8, PUT8), UPDATE(NEXT2, GET2, AXPY2, PUT2), UPDATE(NEXT1, GET1, AXPY2, PUT1))
	RET

// A comparison skips every NaN, where fmaxnm would let a signalling one through.
#define RAISE(k) ABS2(k, k); GREATER2(4+k, k, 16+k); INSERT_IF(16+k, k, 4+k)

// func maxAbsNEON(n int, x *float64) float64
TEXT ·maxAbsNEON(SB), NOSPLIT, $0-24
	MOVD n+0(FP), R0
	MOVD x+8(FP), R1
	ZERO8(16)
	OVER_ROWS(NEXT8(R1); RAISE(0); RAISE(1); RAISE(2); RAISE(3), NEXT2(R1); RAISE(0), NEXT1(R1); RAISE(0))
	MAX2(16, 16, 17)
	MAX2(18, 18, 19)
	MAX2(16, 16, 18)
	MAX_LANES(0, 16)
	FMOVD F0, ret+16(FP)
	RET

// GEMV keeps some rows of y in registers while it goes along those rows of A.
#define GEMV(bytes, columns, GET, READ, AXPY, PUT) \
	GET(R2); \
	MOVD    R1, R6; \
	MOVD    R4, R7; \
	MOVD    R5, R8; \
columns: \
	FMOVD.P 8(R7), F17; \
	FMULD   F16, F17; \
	READ(R6); \
	ADD     R3, R6; \
	AXPY(4, 17, 0); \
	SUBS    $1, R8; \
	BNE     columns; \
	PUT(R2); \
	ADD     $bytes, R1

#define GEMV8 GEMV(64, columns8, GET8, READ8, AXPY8, PUT8)
#define GEMV2 GEMV(16, columns2, GET2, READ2, AXPY2, PUT2)
#define GEMV1 GEMV(8, columns1, GET1, READ1, AXPY2, PUT1)

// func gemvNEON(m, n int, alpha float64, a *float64, lda int, x, y *float64)
TEXT ·gemvNEON(SB), NOSPLIT, $0-56
	MOVD  m+0(FP), R0
	MOVD  n+8(FP), R5
	FMOVD alpha+16(FP), F16
	MOVD  a+24(FP), R1
	MOVD  lda+32(FP), R3
	MOVD  x+40(FP), R4
	MOVD  y+48(FP), R2
	LSL   $3, R3
	OVER_ROWS(GEMV8, GEMV2, GEMV1)
	RET

#define ACCUMULATE(NEXT, GET, SUM, PUT) NEXT(R1); GET(R2); SUM(4, 4, 0); PUT(R2)
#define ACCUMULATE8 ACCUMULATE(NEXT8, GET8, ADD8, PUT8)
#define ACCUMULATE2 ACCUMULATE(NEXT2, GET2, ADD2, PUT2)
#define ACCUMULATE1 ACCUMULATE(NEXT1, GET1, ADD2, PUT1)

// func addColumnsNEON(m, n int, a *float64, lda int, places *int32, c *float64, ldc int)
TEXT ·addColumnsNEON(SB), NOSPLIT, $0-56
	MOVD m+0(FP), R3
	MOVD n+8(FP), R4
	MOVD a+16(FP), R5
	MOVD lda+24(FP), R6
	MOVD places+32(FP), R7
	MOVD c+40(FP), R8
	MOVD ldc+48(FP), R9
	MOVW (R7), R10

column:
	MOVW.P 4(R7), R2
	SUB    R10, R2
	MUL    R9, R2
	ADD    R2<<3, R8, R2
	MOVD   R3, R0
	MOVD   R5, R1
	OVER_ROWS(ACCUMULATE8, ACCUMULATE2, ACCUMULATE1)
	ADD    R6<<3, R5
	SUBS   $1, R4
	BNE    column
	RET

#define SCALE8 NEXT8(R1); MUL_LANE(4, 0, 17); MUL_LANE(5, 1, 17); MUL_LANE(6, 2, 17); MUL_LANE(7, 3, 17); PUT8(R2)
#define SCALE2 NEXT2(R1); MUL_LANE(4, 0, 17); PUT2(R2)
#define SCALE1 NEXT1(R1); MUL_LANE(4, 0, 17); PUT1(R2)

// func packNEON(rows, depth int, alpha float64, diag, a *float64, lda int, packed *float64, ldp int)
TEXT ·packNEON(SB), NOSPLIT, $0-64
	MOVD  rows+0(FP), R3
	MOVD  depth+8(FP), R4
	FMOVD alpha+16(FP), F16
	MOVD  diag+24(FP), R7
	MOVD  a+32(FP), R5
	MOVD  lda+40(FP), R6
	MOVD  packed+48(FP), R2
	MOVD  ldp+56(FP), R8

column:
	FMOVD.P 8(R7), F17
	FMULD   F16, F17
	MOVD    R3, R0
	MOVD    R5, R1
	OVER_ROWS(SCALE8, SCALE2, SCALE1)
	SUBS    R3, R8, R0
	BEQ     padded

pad:
	MOVD.P ZR, 8(R2)
	SUBS   $1, R0
	BNE    pad

padded:
	ADD  R6<<3, R5
	SUBS $1, R4
	BNE  column
	RET

// func tile8NEON(columns, depth int, a *float64, lda int, b, c *float64, ldc int, overwrite bool)
TEXT ·tile8NEON(SB), NOSPLIT, $0-57
	TILE(READ8, AXPY8, ADD8, PUT8)

TEXT ·tile4NEON(SB), NOSPLIT, $0-57
	TILE(READ4, AXPY4, ADD4, PUT4)

TEXT ·tile2NEON(SB), NOSPLIT, $0-57
	TILE(READ2, AXPY2, ADD2, PUT2)

TEXT ·tile1NEON(SB), NOSPLIT, $0-57
	TILE(READ1, AXPY2, ADD2, PUT1)
