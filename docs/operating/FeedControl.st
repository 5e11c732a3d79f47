(* Holds one feed line on its set-point, by the registers of cfbmon. See plc.md.
   Call it at every scan. It is no safety function.
   No PLC has run this block: try it on the test bench, and then with the screw uncoupled.

   It is IEC 61131-3 Structured Text as CODESYS and TwinCAT write it. Siemens SCL needs changes:
   BEGIN before the body, and named arguments for MIN, MAX, LIMIT and SEL. *)
FUNCTION_BLOCK FeedControl
VAR_INPUT
    SetpointKgH : REAL;
    CycleS : REAL;                  (* since the last call *)

    (* From cfbmon, for scale 0. Add 20 to each address for each further scale. *)
    ReadOk : BOOL;                  (* the last reads of both blocks succeeded *)
    FlowKgH : REAL;                 (* 100 *)
    Quality : INT;                  (* 108 *)
    Stage : INT;                    (* 109 *)
    Arching : BOOL;                 (* bit 6 of 111: bridging or a blockage *)
    Heartbeat : INT;                (* 119 *)
    FeedFactor : REAL;              (* 5000 *)
    FactorQuality : INT;            (* 5006 *)
    ResponseS : REAL;               (* 5008 *)

    (* Settings *)
    NominalFactor : REAL;           (* kg/h for one unit of speed, from a catch test *)
    MaxSpeed : REAL := 100.0;
    MinTrim : REAL := 0.6;
    MaxTrim : REAL := 1.5;
    GainAlone : REAL := 0.4;        (* the integral time is ResponseS / gain *)
    GainWithSpeed : REAL := 2.0;
    MinIntegralS : REAL := 8.0;     (* four times the delay of the links and the drive *)
    TimeoutS : REAL := 3.0;         (* three of cfbmon's steps *)
END_VAR
VAR_OUTPUT
    Speed : REAL;                   (* to the drive *)
    Mode : INT;                     (* 0 volumetric, 1 gravimetric, 2 holding *)
    Trim : REAL := 1.0;             (* the speed against the nominal one *)
END_VAR
VAR
    LastHeartbeat : INT := -1;
    SilentS : REAL := 1.0E6;
    PendingS : REAL;                (* not integrated yet *)
    StepS : REAL;                   (* to integrate at this call *)
    Alive : BOOL;
    Starved : BOOL;
    FallbackFactor : REAL;          (* 0 if there is none *)
    SteadyTrim : REAL := 1.0;
    LaggedKgH : REAL;
    HighKgH : REAL;
    LagS : REAL;
    Gain : REAL;
    Deviation : REAL;
END_VAR

(* Heartbeat. A first value proves nothing: it may be one left over from before a power cut. *)
SilentS := MIN(SilentS + CycleS, 1.0E6);
IF ReadOk THEN
    IF LastHeartbeat >= 0 AND Heartbeat <> LastHeartbeat THEN
        SilentS := 0.0;
    END_IF;
    LastHeartbeat := Heartbeat;
END_IF;
Alive := ReadOk AND SilentS <= TimeoutS;
Starved := Alive AND (Arching OR Stage = 5);

(* A REAL has seven digits, and what one fast scan adds would be rounded away.
   So the time is saved up, and integrated five times a second at most. *)
PendingS := PendingS + CycleS;
StepS := SEL(PendingS >= 0.2, 0.0, PendingS);
PendingS := PendingS - StepS;

(* Quality *)
IF Alive AND Quality = 1 THEN
    Mode := 1;
ELSIF Alive AND Quality = 2 THEN
    Mode := 2;
ELSE
    Mode := 0;
END_IF;

(* Keep the feed factor for the fallback. While the weight alone leads, the trim knows better. *)
IF Starved THEN
    FallbackFactor := 0.0;
ELSIF Alive AND (FactorQuality = 1 OR (FactorQuality = 2 AND Mode <> 1)) THEN
    FallbackFactor := FeedFactor;
ELSIF Mode = 1 THEN
    FallbackFactor := 0.0;
END_IF;

(* Without a speed, the estimate shows a new set-point late, and nobody knows just how late.
   So any flow between the lagged set-point and the new one is no deviation. *)
LagS := SEL(ResponseS > 0.0, 60.0, ResponseS);
Gain := SEL(FactorQuality = 1, GainAlone, GainWithSpeed);
IF Mode = 0 OR FactorQuality = 1 THEN
    LaggedKgH := SetpointKgH;
ELSIF Mode = 1 THEN
    LaggedKgH := LaggedKgH + (SetpointKgH - LaggedKgH) * MIN(StepS / LagS, 1.0);
END_IF;

(* Every mode works on the one trim, so the return from the fallback is bumpless. *)
IF Starved THEN
    Trim := MIN(Trim, SteadyTrim);  (* undo what was added before the arch was known *)
ELSIF Mode = 1 AND Stage = 1 AND SetpointKgH > 0.0 THEN
    HighKgH := MAX(LaggedKgH, SetpointKgH);
    Deviation := (LIMIT(MIN(LaggedKgH, SetpointKgH), FlowKgH, HighKgH) - FlowKgH) / HighKgH;
    Deviation := MAX(Deviation, -1.0);
    IF Deviation < 0.0 OR Speed < MaxSpeed THEN
        Trim := Trim * (1.0 + Deviation * StepS / MAX(LagS / Gain, MinIntegralS));
    END_IF;
    SteadyTrim := SteadyTrim + (Trim - SteadyTrim) * MIN(StepS / 300.0, 1.0);
ELSIF Mode = 0 AND FallbackFactor > 0.0 THEN
    Trim := NominalFactor / FallbackFactor;
END_IF;
Trim := LIMIT(MinTrim, Trim, MaxTrim);

IF NominalFactor > 0.0 THEN
    Speed := LIMIT(0.0, Trim * SetpointKgH / NominalFactor, MaxSpeed);
ELSE
    Speed := 0.0;
END_IF;
END_FUNCTION_BLOCK
