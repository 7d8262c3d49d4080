<?xml version='1.0' encoding='UTF-8'?>
<root>
 <tabbed_widget parent="main_window" name="Main Window">
  <Tab tab_name="motion" containers="1">
   <Container>
    <DockSplitter orientation="-" count="3" sizes="0.333;0.333;0.333">
     <DockArea name="position:slider">
      <plot mode="TimeSeries" style="Lines">
       <curve name="position:slider" color="#1f77b4" />
       <curve name="estimate:slider" color="#d62728" />
       <curve name="target:slider" color="#7f7f7f" />
      </plot>
     </DockArea>
     <DockArea name="position:hinge">
      <plot mode="TimeSeries" style="Lines">
       <curve name="position:hinge" color="#1f77b4" />
       <curve name="estimate:hinge" color="#d62728" />
       <curve name="target:hinge" color="#7f7f7f" />
      </plot>
     </DockArea>
     <DockArea name="effort:slider">
      <plot mode="TimeSeries" style="Lines">
       <curve name="effort:slider" color="#1f77b4" />
      </plot>
     </DockArea>
    </DockSplitter>
   </Container>
  </Tab>
  <Tab tab_name="speeds" containers="1">
   <Container>
    <DockSplitter orientation="-" count="2" sizes="0.500;0.500">
     <DockArea name="velocity:slider">
      <plot mode="TimeSeries" style="Lines">
       <curve name="velocity:slider" color="#1f77b4" />
       <curve name="estimate_velocity:slider" color="#d62728" />
      </plot>
     </DockArea>
     <DockArea name="velocity:hinge">
      <plot mode="TimeSeries" style="Lines">
       <curve name="velocity:hinge" color="#1f77b4" />
       <curve name="estimate_velocity:hinge" color="#d62728" />
      </plot>
     </DockArea>
    </DockSplitter>
   </Container>
  </Tab>
  <Tab tab_name="raw" containers="1">
   <Container>
    <DockSplitter orientation="-" count="3" sizes="0.333;0.333;0.333">
     <DockArea name="reading:slider">
      <plot mode="TimeSeries" style="Lines">
       <curve name="reading:slider" color="#1f77b4" />
      </plot>
     </DockArea>
     <DockArea name="reading:hinge">
      <plot mode="TimeSeries" style="Lines">
       <curve name="reading:hinge" color="#1f77b4" />
      </plot>
     </DockArea>
     <DockArea name="command:slider">
      <plot mode="TimeSeries" style="Lines">
       <curve name="command:slider" color="#1f77b4" />
      </plot>
     </DockArea>
    </DockSplitter>
   </Container>
  </Tab>
  <Tab tab_name="step" containers="1">
   <Container>
    <DockSplitter orientation="-" count="3" sizes="0.333;0.333;0.333">
     <DockArea name="mode">
      <plot mode="TimeSeries" style="Lines">
       <curve name="mode" color="#1f77b4" />
       <curve name="usable" color="#d62728" />
      </plot>
     </DockArea>
     <DockArea name="dt">
      <plot mode="TimeSeries" style="Lines">
       <curve name="dt" color="#1f77b4" />
       <curve name="waited" color="#d62728" />
      </plot>
     </DockArea>
     <DockArea name="compute_time">
      <plot mode="TimeSeries" style="Lines">
       <curve name="compute_time" color="#1f77b4" />
      </plot>
     </DockArea>
    </DockSplitter>
   </Container>
  </Tab>
  <currentTabIndex index="0" />
 </tabbed_widget>
</root>
