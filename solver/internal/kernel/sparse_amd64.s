//go:build amd64 && !noasm

#include "go_asm.h"
#include "textflag.h"

// With these, (v, v) becomes (v, |v|), and that (−v, |v|).
DATA keepFirstSign<>+0(SB)/8, $0xffffffffffffffff
DATA keepFirstSign<>+8(SB)/8, $0x7fffffffffffffff
GLOBL keepFirstSign<>(SB), RODATA|NOPTR, $16
DATA firstSign<>+0(SB)/8, $0x8000000000000000
DATA firstSign<>+8(SB)/8, $0
GLOBL firstSign<>(SB), RODATA|NOPTR, $16

#define COLUMNS R8
#define ROWS    R9
#define BLOCKS  R10
#define PIVOTS  R11

#define LOAD_FACTORS(f) \
	MOVQ BlockLower_Columns(f), COLUMNS \
	MOVQ BlockLower_Rows(f), ROWS       \
	MOVQ BlockLower_Blocks(f), BLOCKS   \
	MOVQ BlockLower_Pivots(f), PIVOTS

// COLUMN leaves the address of a BlockColumn, which has three fields.
#define COLUMN(number, to) \
	LEAQ (number)(number*2), to \
	LEAQ (COLUMNS)(to*4), to

// ELEMENT leaves the address of a Block or a BlockPivot.
#define ELEMENT(base, number, to) \
	MOVQ number, to \
	SHLQ $5, to     \
	ADDQ base, to

// func updateBlocksAVX2(f *BlockLower, k int)
TEXT ·updateBlocksAVX2(SB), NOSPLIT, $0-16
	MOVQ f+0(FP), AX
	LOAD_FACTORS(AX)
	MOVQ BlockLower_Sums(AX), R12
	MOVQ k+8(FP), BX
	COLUMN(BX, R13)
	MOVQ BlockLower_Reach(AX), DX
	MOVL BlockColumn_Reach(R13), SI
	MOVL (BlockColumn__size+BlockColumn_Reach)(R13), DI
	LEAQ (DX)(SI*4), SI
	LEAQ (DX)(DI*4), DI

	// Y14 sums what the diagonal block loses, and Y13 its magnitude.
	VXORPD Y14, Y14, Y14
	VXORPD Y13, Y13, Y13
	CMPQ   SI, DI
	JEQ    leaf
	VBROADCASTSD keepFirstSign<>+8(SB), Y12

earlier:
	MOVL (SI), AX
	COLUMN(AX, DX)
	MOVL BlockColumn_Next(DX), BX
	MOVL (BlockColumn__size+BlockColumn_Start)(DX), CX
	SHLQ $5, AX
	VBROADCASTSD BlockPivot_First(PIVOTS)(AX*1), Y2
	VBROADCASTSD BlockPivot_Off(PIVOTS)(AX*1), Y4
	VBROADCASTSD BlockPivot_Second(PIVOTS)(AX*1), Y7
	ELEMENT(BLOCKS, BX, AX)
	INCQ BX
	MOVL BX, BlockColumn_Next(DX)

	// Y0 and Y1 hold the columns of a block twice over, and Y2 and Y3 those of L with each entry doubled.
	VBROADCASTF128 (AX), Y0
	VBROADCASTF128 16(AX), Y1
	VPERMILPD      $12, Y0, Y5
	VPERMILPD      $12, Y1, Y6
	VMULPD         Y5, Y2, Y2
	VMULPD         Y5, Y4, Y3
	VFMADD231PD    Y6, Y4, Y2
	VFMADD231PD    Y6, Y7, Y3
	VBLENDPD       $10, Y3, Y2, Y4
	VPERMPD        $0xd8, Y4, Y4
	VMOVUPD        Y4, (AX)
	VMULPD         Y2, Y0, Y0
	VMULPD         Y3, Y1, Y1
	VADDPD         Y0, Y1, Y4
	VADDPD         Y4, Y14, Y14
	VANDPD         Y12, Y0, Y0
	VANDPD         Y12, Y1, Y1
	VADDPD         Y0, Y1, Y0
	VADDPD         Y0, Y13, Y13
	CMPQ           BX, CX
	JEQ            next

below:
	MOVL           (ROWS)(BX*4), DX
	SHLQ           $5, DX
	VBROADCASTF128 32(AX), Y0
	VBROADCASTF128 48(AX), Y1
	VFNMADD213PD   (R12)(DX*1), Y2, Y0
	VFNMADD231PD   Y1, Y3, Y0
	VMOVUPD        Y0, (R12)(DX*1)
	ADDQ           $32, AX
	INCQ           BX
	CMPQ           BX, CX
	JNE            below

next:
	ADDQ $4, SI
	CMPQ SI, DI
	JNE  earlier

	MOVL   BlockColumn_Start(R13), BX
	MOVL   (BlockColumn__size+BlockColumn_Start)(R13), CX
	CMPQ   BX, CX
	JEQ    leaf
	ELEMENT(BLOCKS, BX, AX)
	VXORPD Y1, Y1, Y1

collect:
	MOVL    (ROWS)(BX*4), DX
	SHLQ    $5, DX
	VMOVUPD (AX), Y0
	VADDPD  (R12)(DX*1), Y0, Y0
	VMOVUPD Y0, (AX)
	VMOVUPD Y1, (R12)(DX*1)
	ADDQ    $32, AX
	INCQ    BX
	CMPQ    BX, CX
	JNE     collect

leaf:
	MOVL    BlockColumn_Start(R13), BX
	MOVL    BX, BlockColumn_Next(R13)
	MOVQ    f+0(FP), AX
	VMOVUPD Y14, BlockLower_Lost(AX)
	VMOVUPD Y13, BlockLower_Magnitude(AX)
	VZEROUPPER
	RET

// func forwardBlocksAVX2(f *BlockLower, y [][2]float64, begin, end int)
TEXT ·forwardBlocksAVX2(SB), NOSPLIT, $0-48
	MOVQ f+0(FP), AX
	LOAD_FACTORS(AX)
	MOVQ y_base+8(FP), R12
	MOVQ begin+32(FP), SI
	MOVQ end+40(FP), DI
	COLUMN(SI, R13)
	MOVL BlockColumn_Start(R13), BX
	ELEMENT(BLOCKS, BX, AX)

	// From here SI and DI count bytes of y.
	SHLQ $4, SI
	SHLQ $4, DI

column:
	ADDQ         $BlockColumn__size, R13
	MOVL         BlockColumn_Start(R13), CX
	VMOVDDUP     (R12)(SI*1), X0
	VMOVDDUP     8(R12)(SI*1), X1
	VMOVDDUP     BlockPivot_Shear(PIVOTS)(SI*2), X2
	VFNMADD231PD X0, X2, X1
	VMOVSD       X1, 8(R12)(SI*1)
	CMPQ         BX, CX
	JEQ          next

below:
	MOVL         (ROWS)(BX*4), DX
	SHLQ         $4, DX
	VMOVUPD      (R12)(DX*1), X2
	VFNMADD231PD (AX), X0, X2
	VFNMADD231PD 16(AX), X1, X2
	VMOVUPD      X2, (R12)(DX*1)
	ADDQ         $32, AX
	INCQ         BX
	CMPQ         BX, CX
	JNE          below

next:
	ADDQ $16, SI
	CMPQ SI, DI
	JNE  column
	RET

// func backwardBlocksAVX2(f *BlockLower, y [][2]float64, begin, end int)
TEXT ·backwardBlocksAVX2(SB), NOSPLIT, $0-48
	MOVQ f+0(FP), AX
	LOAD_FACTORS(AX)
	MOVQ y_base+8(FP), R12
	MOVQ begin+32(FP), DI
	MOVQ end+40(FP), SI
	COLUMN(SI, R13)
	MOVL BlockColumn_Start(R13), BX
	ELEMENT(BLOCKS, BX, AX)
	SHLQ $4, SI
	SHLQ $4, DI

	// The lanes of X0 add up to the first unknown of a column, and those of X1 to the second.
column:
	SUBQ    $16, SI
	SUBQ    $BlockColumn__size, R13
	MOVL    BlockColumn_Start(R13), CX
	VMOVUPD (R12)(SI*1), X2
	VMULPD  BlockPivot_First(PIVOTS)(SI*2), X2, X0
	VMULPD  BlockPivot_Off(PIVOTS)(SI*2), X2, X1
	CMPQ    BX, CX
	JEQ     store

below:
	DECQ         BX
	SUBQ         $32, AX
	MOVL         (ROWS)(BX*4), DX
	SHLQ         $4, DX
	VMOVUPD      (R12)(DX*1), X2
	VFNMADD231PD (AX), X2, X0
	VFNMADD231PD 16(AX), X2, X1
	CMPQ         BX, CX
	JNE          below

store:
	VUNPCKLPD    X1, X0, X2
	VUNPCKHPD    X1, X0, X3
	VADDPD       X3, X2, X0
	VUNPCKHPD    X0, X0, X1
	VFNMADD231SD BlockPivot_Shear(PIVOTS)(SI*2), X1, X0
	VMOVUPD      X0, (R12)(SI*1)
	CMPQ         SI, DI
	JNE          column
	RET

// func startTalliesAVX2(rows []Tally, x, rhs, diagonal []float64, sign, floor float64)
TEXT ·startTalliesAVX2(SB), NOSPLIT, $0-112
	MOVQ rows_base+0(FP), DI
	MOVQ rows_len+8(FP), CX
	MOVQ x_base+24(FP), R8
	MOVQ rhs_base+48(FP), R9
	MOVQ diagonal_base+72(FP), R10

	// X6 turns the sign of the first lane unless sign is negative, and X5 is (0, floor).
	VMOVUPD keepFirstSign<>(SB), X7
	VMOVSD  sign+96(FP), X6
	VANDNPD firstSign<>(SB), X6, X6
	VXORPD  X5, X5, X5
	VMOVHPD floor+104(FP), X5, X5
	XORQ    AX, AX
	JMP     test

row:
	VMOVDDUP    (R8)(AX*8), X0
	VMOVDDUP    (R9)(AX*8), X1
	VMOVDDUP    (R10)(AX*8), X2
	VANDPD      X7, X0, X0
	VANDPD      X7, X1, X1
	VANDPD      X7, X2, X2
	VADDPD      X5, X0, X0
	VXORPD      X6, X2, X2
	VFMADD231PD X0, X2, X1
	VMOVUPD     X0, Tally_X(DI)
	VMOVUPD     X1, Tally_Residual(DI)
	ADDQ        $Tally__size, DI
	INCQ        AX

test:
	CMPQ AX, CX
	JLT  row
	RET

// func tallySparseAVX2(all, rows []Tally, start, index []int32, values []float64)
TEXT ·tallySparseAVX2(SB), NOSPLIT, $0-120
	MOVQ    all_base+0(FP), R8
	MOVQ    rows_base+24(FP), DI
	MOVQ    rows_len+32(FP), R11
	MOVQ    start_base+48(FP), SI
	MOVQ    index_base+72(FP), R9
	MOVQ    values_base+96(FP), R10
	VMOVUPD keepFirstSign<>(SB), X7
	VMOVUPD firstSign<>(SB), X6
	MOVL    (SI), BX

row:
	ADDQ    $4, SI
	MOVL    (SI), CX
	CMPQ    BX, CX
	JEQ     next
	VMOVUPD Tally_X(DI), X0
	VMOVUPD Tally_Residual(DI), X1

entry:
	MOVL        (R9)(BX*4), DX
	SHLQ        $5, DX
	VMOVDDUP    (R10)(BX*8), X2
	VANDPD      X7, X2, X2
	VXORPD      X6, X2, X2
	VFMADD231PD Tally_X(R8)(DX*1), X2, X1
	VFMADD213PD Tally_Residual(R8)(DX*1), X0, X2
	VMOVUPD     X2, Tally_Residual(R8)(DX*1)
	INCQ        BX
	CMPQ        BX, CX
	JNE         entry
	VMOVUPD     X1, Tally_Residual(DI)

next:
	ADDQ $Tally__size, DI
	DECQ R11
	JNZ  row
	RET

// func subtractRowsAVX2(high, low, size []float64, start, index []int32, values, y []float64)
TEXT ·subtractRowsAVX2(SB), NOSPLIT, $0-168
	MOVQ     high_base+0(FP), R8
	MOVQ     low_base+24(FP), R12
	MOVQ     size_base+48(FP), R13
	MOVQ     start_base+72(FP), SI
	MOVQ     index_base+96(FP), R9
	MOVQ     values_base+120(FP), R10
	MOVQ     y_base+144(FP), DI
	MOVQ     y_len+152(FP), R11
	VMOVDDUP keepFirstSign<>+8(SB), X7
	VMOVUPD  firstSign<>(SB), X6

row:
	MOVL   (SI), BX
	ADDQ   $4, SI
	MOVL   (SI), CX
	MOVQ   (DI), AX
	SHLQ   $1, AX
	JEQ    next
	CMPQ   BX, CX
	JEQ    next
	VMOVSD (DI), X0
	VXORPD X6, X0, X0

	// X2 is the rounded term and X1 its error; X4 is the rounded sum and X3 its error.
entry:
	MOVL        (R9)(BX*4), DX
	VMOVSD      (R10)(BX*8), X1
	VMULSD      X0, X1, X2
	VFMSUB213SD X2, X0, X1
	VMOVSD      (R8)(DX*8), X3
	VADDSD      X2, X3, X4
	VMOVSD      X4, (R8)(DX*8)
	VSUBSD      X3, X4, X5
	VSUBSD      X5, X4, X4
	VSUBSD      X4, X3, X3
	VSUBSD      X5, X2, X5
	VADDSD      X5, X3, X3
	VADDSD      X1, X3, X3
	VADDSD      (R12)(DX*8), X3, X3
	VMOVSD      X3, (R12)(DX*8)
	VANDPD      X7, X2, X2
	VADDSD      (R13)(DX*8), X2, X2
	VMOVSD      X2, (R13)(DX*8)
	INCQ        BX
	CMPQ        BX, CX
	JNE         entry

next:
	ADDQ $8, DI
	DECQ R11
	JNZ  row
	RET
