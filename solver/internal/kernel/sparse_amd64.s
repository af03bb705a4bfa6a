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

// COMPLETE turns the block at (AX), whose columns Y0 and Y1 hold twice over, into one of L, by the pivot in Y7 and Y8.
// It leaves L's columns with each entry doubled, and adds to what the diagonal block loses.
#define COMPLETE(first, second, lost, magnitude) \
	VPERMILPD   $12, Y0, Y4             \
	VPERMILPD   $12, Y1, Y5             \
	VMULPD      Y7, Y4, Y4              \
	VFMADD231PD Y8, Y5, Y4              \
	VPERMILPD   $0, Y4, first           \
	VPERMILPD   $15, Y4, second         \
	VPERMPD     $0xd8, Y4, Y4           \
	VMOVUPD     Y4, (AX)                \
	VMULPD      first, Y0, Y0           \
	VMULPD      second, Y1, Y1          \
	VADDPD      Y0, Y1, Y4              \
	VADDPD      Y4, lost, lost          \
	VANDPD      Y12, Y0, Y0             \
	VANDPD      Y12, Y1, Y1             \
	VADDPD      Y0, Y1, Y0              \
	VADDPD      Y0, magnitude, magnitude

// NEXT_BLOCK goes on to block BX, and leaves its columns in Y0 and Y1, and the place of its sums in row.
#define NEXT_BLOCK(row) \
	ADDQ           $32, AX           \
	MOVL           (ROWS)(BX*4), row \
	SHLQ           $5, row           \
	VBROADCASTF128 (AX), Y0          \
	VBROADCASTF128 16(AX), Y1        \
	INCQ           BX

// SUBTRACT takes the product of that block and one of L from a sum.
#define SUBTRACT(first, second, sum) \
	VMOVUPD      sum, Y4        \
	VFNMADD231PD Y0, first, Y4  \
	VFNMADD231PD Y1, second, Y4 \
	VMOVUPD      Y4, sum

// func updateBlocksAVX2(f *BlockLower, k, twin int, own, ahead *Block)
TEXT ·updateBlocksAVX2(SB), NOSPLIT, $0-40
	VBROADCASTSD keepFirstSign<>+8(SB), Y12
	MOVQ         f+0(FP), AX
	LOAD_FACTORS(AX)
	MOVQ         own+24(FP), R12
	MOVQ         ahead+32(FP), R14
	MOVQ         twin+16(FP), R15
	MOVQ         k+8(FP), BX
	COLUMN(BX, R13)
	MOVQ         BlockLower_Reach(AX), DX
	MOVL         BlockColumn_Reach(R13), SI
	MOVL         (BlockColumn__size+BlockColumn_Reach)(R13), DI
	LEAQ         (DX)(SI*4), SI
	LEAQ         (DX)(DI*4), DI

	// Y14 sums what the diagonal block loses, and Y13 its magnitude. Y11 and Y10 do so for the twin.
	VMOVUPD BlockLower_lostAhead(AX), Y14
	VMOVUPD BlockLower_magnitudeAhead(AX), Y13
	VXORPD  Y11, Y11, Y11
	VXORPD  Y10, Y10, Y10
	CMPQ    SI, DI
	JEQ     gather

earlier:
	MOVL           (SI), AX
	COLUMN(AX, DX)
	MOVL           BlockColumn_Next(DX), BX
	MOVL           (BlockColumn__size+BlockColumn_Start)(DX), CX
	SHLQ           $5, AX
	VBROADCASTSD   BlockPivot_First(PIVOTS)(AX*1), Y7 // singly, as they may just have been stored
	VBROADCASTSD   BlockPivot_Off(PIVOTS)(AX*1), Y4
	VBROADCASTSD   BlockPivot_Second(PIVOTS)(AX*1), Y8
	VBLENDPD       $10, Y4, Y7, Y7
	VBLENDPD       $5, Y4, Y8, Y8
	ELEMENT(BLOCKS, BX, AX)
	VBROADCASTF128 (AX), Y0
	VBROADCASTF128 16(AX), Y1
	INCQ           BX
	MOVL           BX, BlockColumn_Next(DX)
	COMPLETE(Y2, Y3, Y14, Y13)
	CMPQ           BX, CX
	JEQ            next
	CMPL           R15, (ROWS)(BX*4)
	JEQ            twins

below:
	NEXT_BLOCK(DX)
	SUBTRACT(Y2, Y3, (R12)(DX*1))
	CMPQ BX, CX
	JNE  below
	JMP  next

twins:
	INCL BlockColumn_Next(DX)
	NEXT_BLOCK(DX)
	SUBTRACT(Y2, Y3, (R12)(DX*1))
	COMPLETE(Y6, Y9, Y11, Y10)
	CMPQ BX, CX
	JEQ  next

belowTwins:
	NEXT_BLOCK(DX)
	SUBTRACT(Y2, Y3, (R12)(DX*1))
	SUBTRACT(Y6, Y9, (R14)(DX*1))
	CMPQ BX, CX
	JNE  belowTwins

next:
	ADDQ $4, SI
	CMPQ SI, DI
	JNE  earlier

gather:
	MOVL   BlockColumn_Start(R13), BX
	MOVL   BX, BlockColumn_Next(R13)
	MOVL   (BlockColumn__size+BlockColumn_Start)(R13), CX
	CMPQ   BX, CX
	JEQ    done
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

done:
	MOVQ    f+0(FP), AX
	VMOVUPD Y14, BlockLower_Lost(AX)
	VMOVUPD Y13, BlockLower_Magnitude(AX)
	VMOVUPD Y11, BlockLower_lostAhead(AX)
	VMOVUPD Y10, BlockLower_magnitudeAhead(AX)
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
